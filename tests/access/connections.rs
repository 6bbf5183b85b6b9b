//! Limits, timeouts and the drain.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::common::{Server, eventually};

fn dropped(server: &Server, reason: &str) -> f64 {
    server.metric(&format!(
        "twigwire_connections_dropped_total{{reason=\"{reason}\"}}"
    ))
}

/// Sends `start`, and then a byte whenever the server has been silent for a moment, until it
/// answers or hangs up.
fn trickle(server: &Server, start: &str) -> String {
    let mut connection = server.connect();
    connection.write_all(start.as_bytes()).unwrap();
    connection
        .set_read_timeout(Some(Duration::from_millis(100)))
        .unwrap();
    let mut answer = [0; 1024];
    let length = eventually("the server gives up", || {
        match connection.read(&mut answer) {
            Err(_) => connection.write_all(b"a").is_err().then_some(0),
            Ok(length) => Some(length),
        }
    });
    String::from_utf8_lossy(&answer[..length]).into_owned()
}

#[test]
fn idle_and_trickling_clients_are_dropped_while_quiet_subscribers_stay() {
    let server = Server::with(&[
        "--set",
        "http.idle_seconds=1",
        "--set",
        "http.body_seconds=1",
    ]);
    server.register("all", json!({ "stream": "news", "xpath": "/*" }));
    let mut socket = server.subscriber(json!({ "name": "all" }));
    let mut events = server.events("/v1/subscriptions/all/events");
    let (mut feed, mut idle) = (
        server.upload("/v1/streams/news/documents"),
        server.connect(),
    );

    assert!(!trickle(&server, "GET / HTTP/1.1\r\nX: ").contains("200"));
    let head = "POST /v1/streams/news/documents HTTP/1.1\r\nContent-Length: 9999\r\n\r\n<a>";
    let answer = trickle(&server, head);
    assert!(
        answer.starts_with("HTTP/1.1 408") && answer.contains("http.body_seconds"),
        "{answer}"
    );
    idle.read_to_end(&mut Vec::new())
        .expect("the idle connection is closed");

    feed.send("<late/>");
    feed.finish().ok();
    assert_eq!(socket.seqs(1), [1]);
    assert!(events.any(|(_, frame)| frame["type"] == "match"));
}

#[test]
fn a_silent_feed_is_ended_and_keeps_what_it_sent() {
    let server = Server::with(&["--set", "http.feed_seconds=1"]);
    let mut feed = server.upload("/v1/streams/news/documents");
    feed.send("<a/><b/><unfinished>");
    assert_eq!(feed.answer().refused(408, "bad_body")["accepted"], 2);
    assert_eq!(dropped(&server, "slow_body"), 1.0);
}

#[test]
fn a_client_that_stops_reading_is_dropped() {
    let server = Server::with(&["--set", "http.write_seconds=1"]);
    server.publish("news", format!("<a>{}</a>", "x".repeat(1 << 20)));
    let mut connection = server.connect();
    let request = "GET /v1/streams/news/documents/1 HTTP/1.1\r\n\r\n";
    connection.write_all(request.repeat(64).as_bytes()).unwrap();
    eventually("it is dropped", || {
        (dropped(&server, "not_reading") > 0.0).then_some(())
    });
}

#[test]
fn past_the_limit_clients_are_told_why_and_probes_still_answer() {
    let server = Server::with(&["--set", "http.connections=3"]);
    // The third is the one that the server's own client keeps alive.
    let mut sockets = vec![server.socket(), server.socket()];
    let newcomer = || crate::common::Client::new(&server.address);
    newcomer()
        .get("/v1/streams")
        .refused(503, "too_many_connections");
    newcomer().get("/readyz").ok();
    assert_eq!(newcomer().metric("twigwire_connections_limit"), 3.0);
    sockets.pop();
    eventually("a place is free", || {
        (newcomer().get("/v1/streams").status == 200).then_some(())
    });
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let server = Server::start();
    let foreign = server.with_header("Origin", "https://site.example");
    let body = vec![b' '; 16 << 20];
    foreign
        .request("POST", "/v1/streams/news/documents", body)
        .refused(403, "foreign_origin");
}

#[test]
fn sigterm_lets_a_request_finish_and_closes_the_rest() {
    let mut server = Server::start();
    let mut socket = server.subscriber(json!({ "name": "all", "stream": "news", "xpath": "/*" }));
    let (mut busy, _idle) = (server.connect(), server.connect());
    let head = "POST /v1/streams/news/documents HTTP/1.1\r\nContent-Length: 8\r\n\r\n";
    write!(busy, "{head}<a/>").unwrap();
    assert_eq!(socket.seqs(1), [1]);

    server.signal(Signal::TERM);
    eventually("the port closes", || {
        TcpStream::connect(&server.address).err()
    });
    busy.write_all(b"<b/>").unwrap();
    let mut answer = String::new();
    busy.read_to_string(&mut answer).unwrap();
    assert!(
        answer.starts_with("HTTP/1.1 200") && answer.contains(r#""accepted":2"#),
        "{answer}"
    );
    let close = std::iter::repeat_with(|| socket.try_receive()).find_map(Result::err);
    assert_eq!(close, Some(Some(1001)));
    assert!(server.wait().success());
    assert!(!server.log().contains("cutting off"));
}

#[test]
fn a_request_that_outlasts_the_drain_does_not_hold_the_broker() {
    let mut server = Server::with(&[
        "--set",
        "http.drain_seconds=1",
        "--set",
        "http.body_seconds=0",
    ]);
    let mut stuck = server.connect();
    write!(
        stuck,
        "POST /v1/streams/news/documents HTTP/1.1\r\nContent-Length: 99\r\n\r\n<a/>"
    )
    .unwrap();
    eventually("it is under way", || {
        (server.get("/v1/streams/news/documents/1").status == 200).then_some(())
    });
    server.stop();
}
