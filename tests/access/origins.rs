//! Requests that a browser makes for some other site's page.

use crate::common::Server;
use crate::rights::status;
use crate::{configured, token};

#[test]
fn a_foreign_origin_is_refused_even_with_a_token() {
    let server = configured(&token("root", "admin = ['*']"));
    let root = server.with_token("root-secret");
    for origin in ["https://site.example", "null", "http://127.0.0.1:1"] {
        let page = root.with_header("Origin", origin);
        page.post("/v1/streams/news/documents", "<a/>")
            .refused(403, "foreign_origin");
        let header = format!("Origin: {origin}\r\n");
        assert_eq!(
            status(&server, "GET", "/v1/ws?token=root-secret", &header, ""),
            403
        );
    }
    assert_eq!(
        root.with_header("Origin", &server.url())
            .publish("news", "<a/>")["first_seq"],
        1
    );
}

#[test]
fn an_allowed_origin_gets_cors_headers_and_still_needs_a_token() {
    let server = configured(&format!(
        "http.allow_origins = ['https://app.example']\n{}",
        token("t", "")
    ));
    let page = server.with_header("Origin", "https://app.example");
    let preflight = page
        .with_header("Access-Control-Request-Method", "PUT")
        .request("OPTIONS", "/v1/streams/a", "");
    assert!(
        preflight.headers["access-control-allow-headers"]
            .to_str()
            .unwrap()
            .contains("Authorization")
    );
    let answers = [
        preflight,
        page.get("/v1/streams"),
        page.with_token("t-secret").get("/v1/streams"),
    ];
    for (answer, status) in answers.iter().zip([204, 401, 200]) {
        assert_eq!(answer.status, status);
        assert_eq!(
            answer.headers["access-control-allow-origin"],
            "https://app.example"
        );
    }
}

#[test]
fn a_foreign_host_is_refused_only_without_tokens() {
    let open = Server::with(&["--allow-host", "broker.example"]);
    let rebound = open.with_header("Host", "site.example:7171");
    rebound.get("/v1/streams").refused(403, "foreign_host");
    rebound
        .with_header("Origin", "http://site.example:7171")
        .get("/")
        .refused(403, "foreign_host");
    rebound.get("/healthz").ok();
    open.with_header("Host", "broker.example:7171")
        .get("/v1/streams")
        .ok();
    let guarded = configured(&token("t", ""));
    guarded
        .with_token("t-secret")
        .with_header("Host", "site.example")
        .get("/v1/streams")
        .ok();
}
