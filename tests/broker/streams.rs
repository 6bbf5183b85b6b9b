//! Settings, retention and deletion.

use serde_json::json;

use crate::common::{Server, eventually};
use crate::{numbered, own, own_from, span};

#[test]
fn settings_outlive_a_crash_and_apply_to_later_documents() {
    let mut server = Server::start();
    let feed = |guids: &[&str]| {
        let items: String = guids
            .iter()
            .map(|guid| format!("<item><guid>{guid}</guid></item>"))
            .collect();
        format!("<rss>{items}</rss>")
    };
    let settings = json!({"split": "item", "key": "guid", "retention": {"age": "30d"}});
    server.put("/v1/streams/s", &settings).ok();
    let answer = server.publish("s", feed(&["a", "b", "a", "", ""]));
    assert_eq!(
        (span(&answer), &answer["duplicates"]),
        ([4, 1, 4], &json!(1))
    );
    server.restart();
    assert_eq!(span(&server.publish("s", feed(&[" b ", "c"]))), [1, 5, 5]);
    assert_eq!(
        server
            .post("/v1/streams/s/documents?split=", feed(&["d", "e"]))
            .json()["accepted"],
        1
    );

    let mut stream = server.get("/v1/streams/s").json();
    assert_eq!(
        (&stream["settings"], &stream["split"]),
        (&settings, &json!("item"))
    );
    assert_eq!(
        server.get("/v1/streams").json()["streams"][0]["last_seq"],
        6
    );
    stream["split"] = "entry".into();
    assert_eq!(
        server.put("/v1/streams/s", stream).ok().json()["settings"]["split"],
        "entry"
    );
}

#[test]
fn settings_name_the_ids_of_graph_patterns_live_and_in_replay() {
    let server = Server::start();
    let xml = r#"<r><a code="x"/><b to="x"/></r>"#;
    let pattern = json!({"name": "g", "stream": "s", "graph": "(b:b)-->(a:a)"});
    let mut live = server.subscriber(pattern.clone());
    server.publish("s", xml);
    server
        .put("/v1/streams/s", json!({"ids": ["code"], "refs": ["to"]}))
        .ok();
    server.publish("s", xml);
    let frame = live.expect("match");
    assert_eq!(
        (&frame["seq"], &frame["matches"][0]["bindings"]["a"]["path"]),
        (&json!(2), &json!("/r/a"))
    );
    server.put("/v1/streams/s", "{}").ok();
    let mut replay = pattern;
    replay["from"] = "start".into();
    assert_eq!(server.subscriber(replay).receive(), frame);
}

#[test]
fn wrong_settings_change_nothing() {
    let server = Server::start();
    for (settings, code) in [
        (json!({"splt": "item"}), "bad_json"),
        (json!([]), "bad_json"),
        (json!({"split": "a b"}), "bad_settings"),
        (json!({"ids": ["1"]}), "bad_settings"),
        (json!({"retention": {"age": "soon"}}), "bad_settings"),
        (json!({"retention": {"bytes": 0}}), "bad_settings"),
        (json!({"key": "guid["}), "bad_query"),
        (json!({"dtd": "<!ATTLIST"}), "malformed_xml"),
    ] {
        server.put("/v1/streams/s", settings).refused(400, code);
    }
    assert_eq!(server.get("/v1/streams").json(), json!({"streams": []}));
}

#[test]
fn retention_shows_as_a_gap() {
    let server = Server::start();
    let first = || {
        server.get("/v1/streams/s").json()["first_seq"]
            .as_u64()
            .unwrap()
    };
    server.publish("s", numbered(1..=500));
    server
        .put("/v1/streams/s", json!({"retention": {"bytes": "2kB"}}))
        .ok();
    let kept = eventually("some are removed", || {
        Some(first()).filter(|&first| first > 1)
    });
    server
        .get("/v1/streams/s/documents/1")
        .refused(404, "not_found");
    for from in [json!("start"), json!("2000-01-01T00:00:00Z")] {
        let mut socket = server.subscriber(own_from("/n", from));
        let gap = socket.expect("gap");
        assert_eq!((&gap["from"], &gap["to"]), (&json!(1), &json!(kept - 1)));
        assert_eq!(socket.seqs(501 - kept as usize), Vec::from_iter(kept..=500));
        socket.expect("live");
    }
    server
        .put("/v1/streams/s", json!({"retention": {"age": "1ms"}}))
        .ok();
    eventually("all are removed", || (first() == 501).then_some(()));
    let mut socket = server.subscriber(own_from("/n", 500));
    assert_eq!(socket.expect("gap")["to"], 500);
    assert_eq!(socket.expect("live")["next_seq"], 501);
}

#[test]
fn a_deleted_stream_starts_again_with_its_subscribers_and_consumers() {
    let server = Server::start();
    let consumer = json!({"name": "q", "stream": "s", "xpath": "/n", "consumer": "c"});
    let (mut live, mut absent) = (
        server.subscriber(own("/n")),
        server.subscriber(consumer.clone()),
    );
    server.put("/v1/streams/s", json!({"strict": true})).ok();
    server.publish("s", numbered(1..=2));
    assert_eq!((live.seqs(2), absent.seqs(2)), (vec![1, 2], vec![1, 2]));
    absent.send(json!({"op": "ack", "name": "q", "seq": 2}));
    absent.expect_nothing();
    drop(absent);

    assert_eq!(server.delete("/v1/streams/s").status, 204);
    server.delete("/v1/streams/s").refused(404, "not_found");
    live.expect("reset");
    assert_eq!(span(&server.publish("s", numbered(1..=3))), [3, 1, 3]);
    assert_eq!(server.get("/v1/streams/s").json()["settings"], json!({}));
    assert_eq!(live.seqs(3), [1, 2, 3]);
    assert_eq!(server.subscriber(consumer).seqs(3), [1, 2, 3]);
}

#[test]
fn counts_have_limits_that_name_their_settings() {
    let limits = ["streams", "subscriptions", "subscribers", "consumers"]
        .map(|name| format!("--set=limits.{name}=1"));
    let server = Server::with(&limits.each_ref().map(String::as_str));
    let names = |error: serde_json::Value, setting| {
        assert!(
            error["message"].as_str().unwrap().contains(setting),
            "{error}"
        )
    };
    server.publish("s", "<a/>");
    names(
        server
            .post("/v1/streams/t/documents", "<a/>")
            .refused(409, "limit_reached"),
        "limits.streams",
    );
    server.register("q", own("/a"));
    server.register("q", own("/b"));
    let second = server.put("/v1/subscriptions/r", json!({"stream": "s", "xpath": "/a"}));
    names(second.refused(409, "limit_reached"), "limits.subscriptions");

    let (mut first, mut second) = (
        server.subscriber(json!({"name": "q", "consumer": "a"})),
        server.socket(),
    );
    let subscribe = json!({"op": "subscribe", "name": "q", "consumer": "b"});
    second.send(&subscribe);
    names(second.expect("error"), "limits.subscribers");
    first.send(json!({"op": "unsubscribe", "name": "q"}));
    first.expect("unsubscribed");
    second.send(&subscribe);
    names(second.expect("error"), "limits.consumers");
}
