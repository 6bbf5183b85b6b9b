//! Keeps other sites' pages away from the broker.
//!
//! A browser lets any page open a WebSocket or post to loopback, so a foreign `Origin` is
//! refused. A site can also point its own name at loopback and so become "the same origin";
//! tokens defeat that, and without them a foreign `Host` is refused too.

use std::net::IpAddr;

use anyhow::ensure;
use axum::extract::Request;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN, VARY,
};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use super::{ApiError, HttpOptions, Shell};

/// Refuses an allowed origin or host that no browser would ever send.
pub fn check_settings(options: &HttpOptions) -> anyhow::Result<()> {
    for origin in &options.allow_origins {
        let site = origin.trim_end_matches('/').split_once("://");
        let is_site = site.is_some_and(|(_, site)| !site.contains(['/', '*']));
        ensure!(
            is_site || origin == "*" || origin == "null",
            "{origin:?} is not an origin: write a scheme, a host and perhaps a port, as in \
             https://app.example"
        );
    }
    for host in &options.allow_hosts {
        ensure!(
            host.parse::<Authority>().is_ok(),
            "{host:?} is not a host name"
        );
    }
    Ok(())
}

/// Refuses foreign pages, and tells browsers about the allowed ones.
pub async fn check<F: Future<Output = Response>>(
    shell: &Shell,
    request: Request,
    next: impl FnOnce(Request) -> F,
) -> Response {
    let host = request.headers().get(HOST).map(text);
    let is_probe = matches!(request.uri().path(), "/healthz" | "/readyz");
    if let Some(host) = host
        && !is_probe
        && shell.tokens.read().is_empty()
        && !is_own_host(host, &shell.options.allow_hosts)
    {
        let message = format!("without tokens, the host {host:?} needs --allow-host");
        return ApiError::new(StatusCode::FORBIDDEN, "foreign_host", message).into_response();
    }
    let origin = request.headers().get(ORIGIN);
    let Some(origin) = origin
        .filter(|origin| !is_same_origin(text(origin), host))
        .cloned()
    else {
        return next(request).await;
    };
    if !is_listed(text(&origin), &shell.options.allow_origins) {
        let message = format!("pages from {:?} need --allow-origin", text(&origin));
        return ApiError::new(StatusCode::FORBIDDEN, "foreign_origin", message).into_response();
    }
    let asks_first = request
        .headers()
        .contains_key(ACCESS_CONTROL_REQUEST_METHOD);
    let mut response = if request.method() == Method::OPTIONS && asks_first {
        preflight()
    } else {
        next(request).await
    };
    let headers = response.headers_mut();
    headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    headers.append(VARY, HeaderValue::from_static("Origin"));
    response
}

fn preflight() -> Response {
    let headers = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE"),
        (
            ACCESS_CONTROL_ALLOW_HEADERS,
            "Authorization, Content-Type, Content-Encoding, Idempotency-Key, Last-Event-ID",
        ),
        (ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}

/// A value that is not ASCII reads as a name that nothing equals.
fn text(value: &HeaderValue) -> &str {
    value.to_str().unwrap_or("(not ASCII)")
}

fn is_listed(name: &str, list: &[String]) -> bool {
    let equals = |entry: &String| entry.trim_end_matches('/').eq_ignore_ascii_case(name);
    list.iter().any(|entry| entry == "*" || equals(entry))
}

/// No site can point an address or `localhost` anywhere, so those are always the broker's own.
fn is_own_host(host: &str, allowed: &[String]) -> bool {
    let Ok(authority) = host.parse::<Authority>() else {
        return false;
    };
    let name = authority.host();
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || name.eq_ignore_ascii_case("localhost")
        || is_listed(name, allowed)
        || is_listed(host, allowed)
}

/// Either scheme will do, since a proxy in front may end TLS.
fn is_same_origin(origin: &str, host: Option<&str>) -> bool {
    let (site, usual_port) = match origin.split_once("://") {
        Some(("http", site)) => (site, ":80"),
        Some(("https", site)) => (site, ":443"),
        _ => return false,
    };
    let site = site.trim_end_matches(usual_port);
    host.is_some_and(|host| host.trim_end_matches(usual_port).eq_ignore_ascii_case(site))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_the_same_only_with_the_same_host_and_port() {
        for (origin, host, same) in [
            ("http://127.0.0.1:7171", "127.0.0.1:7171", true),
            ("https://Broker.example", "broker.example:443", true),
            ("http://127.0.0.1:8080", "127.0.0.1:7171", false),
            ("http://localhost", "localhost:7171", false),
            (
                "http://localhost:7171.site.example",
                "localhost:7171",
                false,
            ),
            ("null", "localhost", false),
        ] {
            assert_eq!(
                is_same_origin(origin, Some(host)),
                same,
                "{origin} at {host}"
            );
        }
    }

    #[test]
    fn a_name_that_only_looks_local_is_foreign() {
        let allowed = ["broker.example".to_owned()];
        for own in [
            "localhost",
            "LOCALHOST:1",
            "127.0.0.1:1",
            "[::1]:1",
            "broker.example:1",
        ] {
            assert!(is_own_host(own, &allowed), "{own}");
        }
        for foreign in [
            "localhost.site.example",
            "127.0.0.1.site.example",
            "",
            "a b",
        ] {
            assert!(!is_own_host(foreign, &allowed), "{foreign}");
        }
    }
}
