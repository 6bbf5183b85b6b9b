//! The two ways in which a call fails.

use std::fmt;

use serde::Deserialize;
use serde_json::Value;
use ureq::http::StatusCode;

/// The broker said no.
#[derive(Debug, Default, Deserialize, thiserror::Error)]
#[serde(default)]
pub struct Refusal {
    /// The HTTP status; none for an error frame.
    #[serde(skip)]
    pub status: Option<StatusCode>,
    /// The stable name of the cause.
    pub code: String,
    /// The cause, in words.
    pub message: String,
    /// The field of the request that `line` and `column` lie in.
    pub field: Option<String>,
    /// The line of the fault.
    pub line: Option<usize>,
    /// Its column.
    pub column: Option<usize>,
    /// How many documents of a publish were stored before the fault.
    pub accepted: u64,
}

impl Refusal {
    /// From an error frame, or the `error` object of a response.
    pub fn from_json(error: &Value) -> Self {
        Self::deserialize(error).unwrap_or_default()
    }

    /// From a response, which may be a proxy's and not the broker's.
    pub fn from_response(status: StatusCode, body: &[u8]) -> Self {
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let mut refusal = Self::from_json(&body["error"]);
        refusal.status = Some(status);
        if refusal.message.is_empty() {
            refusal.message = format!("the server answered {status}");
        }
        refusal
    }

    /// Whether the same request may succeed later.
    pub fn is_passing(&self) -> bool {
        match self.status {
            Some(status) => matches!(status.as_u16(), 408 | 429 | 502..=504 | 507),
            None => matches!(self.code.as_str(), "storage_unavailable" | "shutting_down"),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some(line), Some(column)) = (self.line, self.column)
            && !self.message.contains(&format!("column {column}"))
        {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(&self.message)?;
        if self.status == Some(StatusCode::UNAUTHORIZED) {
            f.write_str("; set TWIGWIRE_TOKEN or pass --token")?;
        }
        Ok(())
    }
}

/// The broker gave no answer, or only part of one.
#[derive(Debug, thiserror::Error)]
#[error("no answer from {url}: {cause}")]
pub struct Unreachable {
    url: String,
    cause: String,
}

impl Unreachable {
    pub(super) fn new(url: &str, cause: impl fmt::Display) -> Self {
        let mut cause = cause.to_string();
        if cause.contains("refused") {
            cause += "; is `twigwire serve` running there?";
        } else if cause.contains("UnknownIssuer") {
            cause += "; --ca-cert names the certificates to trust";
        }
        Self {
            url: url.to_owned(),
            cause,
        }
    }
}
