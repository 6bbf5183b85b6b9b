//! Bodies in, documents out.

use std::io::Write;

use serde_json::json;

use crate::common::{Server, eventually};
use crate::{numbered, own, span};

const DOCUMENTS: &str = "/v1/streams/s/documents";

#[test]
fn documents_are_numbered_from_one() {
    let server = Server::start();
    assert_eq!(
        server.publish("s", "<a/>"),
        json!({"accepted": 1, "first_seq": 1, "last_seq": 1})
    );
    assert_eq!(
        span(&server.publish("s", numbered(1..=5000))),
        [5000, 2, 5001]
    );
    assert_eq!(
        server.publish("s", " \n"),
        json!({"accepted": 0, "first_seq": null, "last_seq": null})
    );
    assert_eq!(
        server.get(&format!("{DOCUMENTS}/5001")).text(),
        "<n>5000</n>"
    );
    server
        .get(&format!("{DOCUMENTS}/5002"))
        .refused(404, "not_found");
    server
        .get(&format!("{DOCUMENTS}/0"))
        .refused(404, "not_found");
    assert_eq!(server.metric("twigwire_documents_total"), 5001.0);
}

#[test]
fn a_lone_document_comes_back_byte_for_byte() {
    let server = Server::start();
    let large = format!("<a>{}</a>\n", "<b>é</b>".repeat(300_000));
    let small = "\u{feff}<?xml version='1.0'?>\r\n<!DOCTYPE a [<!ENTITY e 'x'>]>\n<a  b='1'>&e;\r\n</a >\n<!-- end -->\n";
    for (seq, xml) in [(1, small), (2, &large)] {
        server.publish("s", xml);
        assert!(
            server.get(&format!("{DOCUMENTS}/{seq}")).ok().text() == xml,
            "document {seq}"
        );
    }
}

#[test]
fn the_documents_before_a_fault_stand() {
    let server = Server::start();
    // So much follows the fault that the answer is ready long before the body is sent.
    let answer = server.post(
        DOCUMENTS,
        format!("<a/><a/>\n<a></b>{}", "<a/>".repeat(2_000_000)),
    );
    let error = answer.refused(400, "malformed_xml");
    assert_eq!(
        (
            &error["line"],
            &error["accepted"],
            &answer.json()["accepted"]
        ),
        (&json!(2), &json!(2), &json!(2))
    );
    assert_eq!(server.get("/v1/streams/s").json()["last_seq"], 2);
    assert_eq!(
        server.metric(r#"twigwire_refusals_total{code="malformed_xml"}"#),
        1.0
    );
}

#[test]
fn repairs_and_skipped_documents_are_reported() {
    let server = Server::start();
    let answer = server.publish("s", "<a>R&D &nbsp;</a>");
    assert_eq!(
        (
            &answer["repairs"],
            answer["warnings"].as_array().unwrap().len()
        ),
        (&json!(2), 2)
    );
    assert_eq!(
        server.metric(r#"twigwire_repairs_total{kind="bare_ampersand"}"#),
        1.0
    );
    for strict in ["strict", "strict=true", "strict=1"] {
        server
            .post(&format!("{DOCUMENTS}?{strict}"), "<a>R&D</a>")
            .refused(400, "malformed_xml");
    }
    let feed = "<feed><item>1</item>\n<item><b></item>\n<item>3</item></feed>";
    let answer = server
        .post(&format!("{DOCUMENTS}?split=item&skip_bad=true"), feed)
        .ok()
        .json();
    assert_eq!(span(&answer), [2, 2, 3]);
    assert_eq!(
        (&answer["skipped"], &answer["errors"][0]["line"]),
        (&json!(1), &json!(2))
    );
}

#[test]
fn encodings_and_gzip_arrive_as_utf_8() {
    let server = Server::start();
    let mut socket = server.subscriber(own("/a/text()"));
    let koi8 = b"<a>\xcd\xc9\xd2</a>";
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all("<a>мир</a>".as_bytes()).unwrap();
    server.publish("s", gzip.finish().unwrap());
    server
        .with_header("Content-Type", "text/xml; Charset=\"KOI8-R\"")
        .publish("s", koi8);
    server
        .request("POST", &format!("{DOCUMENTS}?encoding=koi8-r"), koi8)
        .ok();
    socket.send(json!({"op": "publish", "stream": "s", "xml": "<?xml version='1.0' encoding='KOI8-R'?><a>мир</a>"}));
    for _ in 0..4 {
        assert_eq!(socket.expect("match")["matches"][0]["value"], "мир");
    }
}

#[test]
fn an_open_body_delivers_each_document_at_its_end_tag() {
    let server = Server::with(&["--set", "limits.threads=1"]);
    let mut socket = server.subscriber(own("/item"));
    // More bodies stall than there are threads.
    let mut stalled = [(); 3].map(|()| server.upload(DOCUMENTS));
    stalled.iter_mut().for_each(|upload| upload.send("<item>"));
    let (mut split, mut whole) = (
        server.upload(&format!("{DOCUMENTS}?split=item")),
        server.upload(DOCUMENTS),
    );
    split.send("<feed xmlns='urn:f'><item>1</it");
    split.send("em>");
    assert_eq!(
        socket.expect("match")["matches"][0]["xml"],
        r#"<item xmlns="urn:f">1</item>"#
    );
    for seq in 2..=3 {
        whole.send("<item/>");
        assert_eq!(socket.seqs(1), [seq]);
    }
    assert_eq!(span(&whole.finish().json()), [2, 2, 3]);
}

#[test]
fn a_retry_adds_only_what_the_first_attempt_lost() {
    let mut server = Server::start();
    let mut upload = server.with_header("Idempotency-Key", "k").upload(DOCUMENTS);
    upload.send(numbered(1..=3) + "<n>4");
    eventually("three are stored", || {
        (server.get("/v1/streams/s").json()["last_seq"] == 3).then_some(())
    });
    drop(upload);
    server.restart();
    for retried in [3, 5] {
        let answer = server
            .with_header("Idempotency-Key", "k")
            .publish("s", numbered(1..=5));
        assert_eq!(
            (span(&answer), &answer["retried"]),
            ([5, 1, 5], &json!(retried))
        );
    }
    assert_eq!(
        span(
            &server
                .with_header("Idempotency-Key", "other")
                .publish("s", "<n>1</n>")
        ),
        [1, 6, 6]
    );
}

#[test]
fn a_tiny_budget_slows_publishers_and_loses_nothing() {
    let server = Server::with(&["--set", "limits.bytes_in_flight=65536"]);
    let large = format!("<a>{}</a>", "x".repeat(1 << 20));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                assert_eq!(
                    server.publish("s", numbered(1..=2000) + &large)["accepted"],
                    2001
                )
            });
        }
    });
    assert_eq!(server.get("/v1/streams/s").json()["last_seq"], 4 * 2001);
    assert_eq!(server.metric("twigwire_in_flight_bytes"), 0.0);
}

#[test]
fn wrong_requests_get_the_error_shape() {
    let server = Server::with(&["--max-document-bytes", "1kB"]);
    let large = format!("<a>{}</a>", "x".repeat(2000));
    for (method, path, body, status, code) in [
        ("POST", DOCUMENTS, &*large, 413, "document_too_large"),
        ("POST", DOCUMENTS, "<a>", 400, "truncated_xml"),
        (
            "POST",
            "/v1/streams/a%20b/documents",
            "<a/>",
            400,
            "bad_name",
        ),
        (
            "POST",
            "/v1/streams/s/documents?splt=a",
            "<a/>",
            400,
            "bad_request",
        ),
        (
            "POST",
            "/v1/streams/s/documents?split=a/b",
            "<a/>",
            400,
            "bad_request",
        ),
        (
            "POST",
            "/v1/streams/s/documents?strict=maybe",
            "<a/>",
            400,
            "bad_request",
        ),
        (
            "POST",
            "/v1/streams/s/documents?encoding=morse",
            "<a/>",
            400,
            "bad_encoding",
        ),
        ("GET", "/v1/streams/s/documents/one", "", 400, "bad_request"),
        ("GET", "/v1/streams/s", "", 404, "not_found"),
        ("GET", "/v1/nothing", "", 404, "not_found"),
        ("PUT", DOCUMENTS, "<a/>", 405, "method_not_allowed"),
        ("GET", "/v1/ws", "", 426, "upgrade_required"),
    ] {
        server.request(method, path, body).refused(status, code);
    }
}
