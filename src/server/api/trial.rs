//! Trying a draft query on pasted XML.

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value};

use super::input::{OBJECT_BYTES, Pieces, object};
use super::{Result, Shared};
use crate::broker::{BrokerError, PublishOptions};
use crate::matcher::Subscription;
use crate::server::ApiError;
use crate::server::auth::{Access, Right};
use crate::xml::Encoding;

/// Takes a subscription's fields, and `xml`, `split` and `strict`.
pub async fn post(broker: Shared, access: Access, body: Body) -> Result<Response> {
    let body = Pieces::new(body);
    access.require_somewhere(Right::Subscribe)?;
    let mut fields: Map<String, Value> = object(&body.whole(OBJECT_BYTES).await?)?;
    let xml: Option<String> = take(&mut fields, "xml")?;
    let xml = xml
        .ok_or_else(|| ApiError::bad_request("bad_request", "`xml` is missing").in_field("xml"))?;
    let options = PublishOptions {
        split: take(&mut fields, "split")?,
        strict: take(&mut fields, "strict")?,
        // It has been decoded already, whatever its declaration says.
        encoding: Some(Encoding::UTF_8),
        ..PublishOptions::default()
    };
    let draft: Subscription = serde_json::from_value(fields.into())
        .map_err(|cause| ApiError::bad_request("bad_json", cause))?;
    if !draft.stream.is_empty() {
        access.require(Right::Subscribe, &draft.stream)?;
    }
    let lines = broker
        .try_out(draft, xml, options)
        .await
        .map_err(|error| match error {
            BrokerError::Xml(error) => ApiError::from(error).in_field("xml"),
            other => other.into(),
        })?;
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], lines).into_response())
}

fn take<T: serde::de::DeserializeOwned>(
    fields: &mut Map<String, Value>,
    name: &'static str,
) -> Result<Option<T>> {
    serde_json::from_value(fields.remove(name).unwrap_or_default())
        .map_err(|cause| ApiError::bad_request("bad_json", cause).in_field(name))
}
