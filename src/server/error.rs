//! The one shape in which every route refuses a request.

use std::borrow::Cow;
use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

/// A refusal: a status, a stable `code` for programs and a `message` for people.
#[derive(Debug, Clone, Serialize, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    /// The HTTP status.
    #[serde(skip)]
    pub status: StatusCode,
    /// A stable name in snake case, such as `bad_query`.
    pub code: Cow<'static, str>,
    /// The cause, in words.
    pub message: String,
    /// The line of the fault in what the client sent, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// The column of the fault, from 1, in characters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<u64>,
    /// The field of the request that `line` and `column` lie in, such as `xpath`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<&'static str>,
    /// How many documents of a failed publish were stored before the fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accepted: Option<u64>,
}

impl ApiError {
    /// An error with no place.
    pub fn new(
        status: StatusCode,
        code: impl Into<Cow<'static, str>>,
        message: impl Display,
    ) -> Self {
        Self {
            status,
            code: code.into(),
            message: message.to_string(),
            line: None,
            column: None,
            field: None,
            accepted: None,
        }
    }

    /// 400: the request itself is at fault.
    pub fn bad_request(code: &'static str, message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, message)
    }

    /// 403: the caller is known, and may not do this.
    pub fn forbidden(message: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    /// 404.
    pub fn not_found(message: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    /// 500: the broker is at fault, so the cause is logged as well.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", cause)
    }

    /// Adds the place of the fault.
    pub fn at(mut self, line: u64, column: u64) -> Self {
        (self.line, self.column) = (Some(line), Some(column));
        self
    }

    /// Names the request's field that holds the fault.
    pub fn in_field(mut self, field: &'static str) -> Self {
        self.field = Some(field);
        self
    }

    /// Adds the number of documents that a failed publish stored.
    pub fn after_accepting(mut self, documents: u64) -> Self {
        self.accepted = Some(documents);
        self
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut body = json!({ "error": &self });
        if let Some(accepted) = self.accepted {
            // Also where a successful publish has it, so that a client reads one place.
            body["accepted"] = accepted.into();
        }
        let mut response = (self.status, Json(body)).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                (header::RETRY_AFTER, "1")
            }
            _ => return response,
        };
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
        response
    }
}
