//! The routes that ask about a stream's past: `query` and `paths`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, Query as Parameters, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::Value;

use crate::archive::{Cursor, Request, Stop, Strategy};
use crate::broker::Broker;
use crate::log::{Seq, Stream, Timestamp};
use crate::matcher::Deliver;
use crate::query::{Namespaces, Query, QuerySpec};
use crate::server::ApiError;
use crate::server::auth::{Access, Right};

/// The two routes.
pub fn routes() -> Router<Arc<Broker>> {
    Router::new()
        .route("/v1/streams/{stream}/query", post(query))
        .route("/v1/streams/{stream}/paths", get(paths))
}

/// The body of a query. A null stands for a field left out.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a query")]
struct QueryBody {
    keywords: Option<String>,
    xpath: Option<String>,
    graph: Option<String>,
    within: Option<String>,
    ns: Option<Namespaces>,
    deliver: Option<Deliver>,
    from: Value,
    to: Value,
    after: Option<String>,
    limit: Option<u64>,
    count: Option<bool>,
    explain: Option<bool>,
    strategy: Option<Strategy>,
    timeout_ms: Option<u64>,
    /// With `name`, lets a subscription be posted as it stands.
    stream: Option<String>,
    name: Option<String>,
}

async fn query(
    State(broker): State<Arc<Broker>>,
    access: Access,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Response, ApiError> {
    access.require(Right::Subscribe, &name)?;
    let body: QueryBody = serde_json::from_slice(&body).map_err(|error| {
        ApiError::bad_request("bad_json", &error).at(error.line() as u64, error.column() as u64)
    })?;
    if let Some(other) = body.stream.as_ref().filter(|&other| *other != name) {
        let message =
            format!("the body names the stream {other:?}, but the address names {name:?}");
        return Err(ApiError::bad_request("bad_request", message).in_field("stream"));
    }
    let spec = QuerySpec {
        keywords: body.keywords,
        xpath: body.xpath,
        graph: body.graph,
        within: body.within,
        ns: body.ns.unwrap_or_default(),
    };
    let query = Query::parse(&spec, broker.query_limits())?;
    let stream = broker.stream(&name).await?;
    let from = Cursor::at(seq_of(&stream, &body.from, End::From).await?);
    let request = Request {
        query,
        name: body.name,
        limits: *broker.query_limits(),
        deliver: body.deliver.unwrap_or_default(),
        from: body
            .after
            .as_deref()
            .map(cursor)
            .transpose()?
            .map_or(from, |after| after.max(from)),
        to: seq_of(&stream, &body.to, End::To).await?,
        limit: body.limit,
        count: body.count.unwrap_or(false),
        explain: body.explain.unwrap_or(false),
        strategy: body.strategy.unwrap_or_default(),
        timeout: body.timeout_ms.map(Duration::from_millis),
    };
    let lines = broker
        .archive()
        .query(&stream, request)
        .await
        .map_err(ApiError::internal)?;
    let body = Body::from_stream(lines.map(Ok::<_, Infallible>));
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], body).into_response())
}

fn cursor(after: &str) -> Result<Cursor, ApiError> {
    let message = "`after` must be the `next` of an earlier answer";
    after
        .parse()
        .map_err(|()| ApiError::bad_request("bad_request", message).in_field("after"))
}

/// An end of a range. Both are inclusive.
#[derive(Clone, Copy, PartialEq)]
enum End {
    From,
    To,
}

/// The document at which a number or a time puts one end of a range.
async fn seq_of(stream: &Stream, place: &Value, end: End) -> Result<Seq, ApiError> {
    let field = if end == End::From { "from" } else { "to" };
    let wrong = || {
        let message =
            format!("`{field}` must be a seq or an RFC 3339 time such as 2026-01-02T03:04:05Z");
        ApiError::bad_request("bad_request", message).in_field(field)
    };
    let text = match (place, end) {
        (Value::Null, End::From) => return Ok(Seq::FIRST),
        (Value::Null, End::To) => return Ok(Seq(u64::MAX)),
        (Value::String(text), End::From) if text == "start" => return Ok(Seq::FIRST),
        (Value::String(text), _) => text,
        _ => return place.as_u64().map(Seq).ok_or_else(wrong),
    };
    if let Ok(seq) = text.parse() {
        return Ok(Seq(seq));
    }
    let time: jiff::Timestamp = text.parse().map_err(|_| wrong())?;
    // Times are kept to the millisecond, and what came within the one named is inside the range.
    let millis = time.as_millisecond().max(0) as u64;
    Ok(match end {
        End::From => stream.seq_at(Timestamp(millis)).await?,
        End::To => stream.seq_at(Timestamp(millis + 1)).await?.previous(),
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PathsParameters {
    #[serde(default)]
    prefix: String,
    limit: Option<usize>,
}

async fn paths(
    State(broker): State<Arc<Broker>>,
    access: Access,
    Path(name): Path<String>,
    Parameters(parameters): Parameters<PathsParameters>,
) -> Result<Response, ApiError> {
    access.require(Right::Subscribe, &name)?;
    let stream = broker.stream(&name).await?;
    let limit = parameters.limit.unwrap_or(10_000);
    match broker
        .archive()
        .paths(&stream, parameters.prefix, limit)
        .await
    {
        Ok(listing) => Ok(Json(listing).into_response()),
        Err(Stop::Log(error)) => Err(error.into()),
        Err(stop) => Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            stop.code(),
            stop,
        )),
    }
}
