//! The routes that ask about a stream's past: `query` and `paths`.

use std::convert::Infallible;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query as Parameters};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::Value;

use super::input::{OBJECT_BYTES, Pieces, object, place};
use super::{Result, Shared};
use crate::archive::{Cursor, Request, Stop, Strategy};
use crate::broker::Start;
use crate::log::{Seq, Timestamp};
use crate::matcher::Deliver;
use crate::query::{Namespaces, Query, QuerySpec};
use crate::server::ApiError;
use crate::server::auth::{Access, Right};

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

/// Answers with a line for each frame, as they are found.
pub async fn query(
    broker: Shared,
    access: Access,
    Path(name): Path<String>,
    body: Body,
) -> Result<Response> {
    let body = Pieces::new(body);
    access.require(Right::Subscribe, &name)?;
    let body: QueryBody = object(&body.whole(OBJECT_BYTES).await?)?;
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
    let (from, to) = (bound(&body.from, "from")?, bound(&body.to, "to")?);
    let after = body.after.as_deref().map(cursor).transpose()?;
    let stream = broker.stream(&name).await?;
    let from = Cursor::at(match from {
        None => Seq::FIRST,
        Some(Start::Seq(seq)) => seq,
        Some(Start::Time(time)) => stream.seq_at(time).await?,
    });
    let to = match to {
        None => Seq(u64::MAX),
        Some(Start::Seq(seq)) => seq,
        Some(Start::Time(time)) => stream.seq_at(Timestamp(time.0 + 1)).await?.previous(),
    };
    let request = Request {
        query,
        name: body.name,
        limits: *broker.query_limits(),
        deliver: body.deliver.unwrap_or_default(),
        from: after.map_or(from, |after| after.max(from)),
        to,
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

fn cursor(after: &str) -> Result<Cursor> {
    let message = "`after` must be the `next` of an earlier answer";
    after
        .parse()
        .map_err(|()| ApiError::bad_request("bad_request", message).in_field("after"))
}

/// One end of a range, if it is given.
fn bound(value: &Value, field: &'static str) -> Result<Option<Start>> {
    let wrong = || {
        let message =
            format!("`{field}` must be a seq or an RFC 3339 time such as 2026-01-02T03:04:05Z");
        ApiError::bad_request("bad_request", message).in_field(field)
    };
    (!value.is_null())
        .then(|| place(value).ok_or_else(wrong))
        .transpose()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PathsParameters {
    #[serde(default)]
    prefix: String,
    limit: Option<usize>,
}

/// Lists the paths seen, with their counts.
pub async fn paths(
    broker: Shared,
    access: Access,
    Path(name): Path<String>,
    Parameters(parameters): Parameters<PathsParameters>,
) -> Result<Response> {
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
