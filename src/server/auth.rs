//! Tokens, and the rights they carry on streams.
//!
//! A secret is kept only as its SHA-256 digest, so it cannot reach a log, and every request
//! is compared against every token in constant time.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::digest;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::ApiError;

/// What a token may do on a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Right {
    /// Add documents.
    Publish,
    /// Read documents, matches, history and subscriptions.
    Subscribe,
    /// Both of those, and change settings and subscriptions.
    Admin,
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Publish => "publish",
            Self::Subscribe => "subscribe",
            Self::Admin => "admin",
        })
    }
}

/// The streams on which each right is held: names, or prefixes ending in `*`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Grants {
    /// Who holds them, for logs and the console.
    pub name: String,
    /// Streams that may be published to.
    pub publish: Vec<String>,
    /// Streams that may be read.
    pub subscribe: Vec<String>,
    /// Streams that may be managed.
    pub admin: Vec<String>,
    /// Whether `/metrics` may be read without being admin of every stream.
    pub metrics: bool,
}

impl Grants {
    /// Every right on every stream.
    pub fn everything(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            admin: vec!["*".to_owned()],
            ..Self::default()
        }
    }

    fn patterns(&self, right: Right) -> impl Iterator<Item = &String> {
        let own: &[String] = match right {
            Right::Publish => &self.publish,
            Right::Subscribe => &self.subscribe,
            Right::Admin => &[],
        };
        own.iter().chain(&self.admin)
    }
}

/// What the caller of one request may do. Cheap to clone, so a socket can keep it.
#[derive(Debug, Clone)]
pub struct Access(Arc<Grants>);

impl Access {
    /// Whether the caller holds `right` on `stream`.
    pub fn allows(&self, right: Right, stream: &str) -> bool {
        let covers = |pattern: &String| match pattern.strip_suffix('*') {
            Some(prefix) => stream.starts_with(prefix),
            None => pattern == stream,
        };
        self.0.patterns(right).any(covers)
    }

    /// Whether the caller holds any right on `stream`, and so may see it listed.
    pub fn sees(&self, stream: &str) -> bool {
        self.allows(Right::Publish, stream) || self.allows(Right::Subscribe, stream)
    }

    /// Refuses with 403 unless the caller holds `right` on `stream`.
    pub fn require(&self, right: Right, stream: &str) -> Result<(), ApiError> {
        self.check(self.allows(right, stream), || {
            format!("the {right} right on stream {stream:?}")
        })
    }

    /// Refuses with 403 unless the caller holds `right` on some stream: for routes that
    /// learn their stream only from a body or a look-up, to call before either.
    pub fn require_somewhere(&self, right: Right) -> Result<(), ApiError> {
        let held = self.0.patterns(right).next().is_some();
        self.check(held, || format!("the {right} right"))
    }

    /// Refuses with 403 unless the caller may read the metrics, which name every stream.
    pub fn require_metrics(&self) -> Result<(), ApiError> {
        let held = self.0.metrics || self.0.admin.iter().any(|pattern| pattern == "*");
        self.check(held, || "the metrics right".to_owned())
    }

    /// The caller's name and rights.
    pub fn grants(&self) -> &Grants {
        &self.0
    }

    fn check(&self, held: bool, what: impl FnOnce() -> String) -> Result<(), ApiError> {
        if held {
            return Ok(());
        }
        let message = format!("token {:?} lacks {}", self.0.name, what());
        Err(ApiError::forbidden(message))
    }
}

impl<S: Sync> FromRequestParts<S> for Access {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        // Absent only on a route that skipped authentication, which must then fail closed.
        let access = parts.extensions.get::<Self>();
        access.cloned().ok_or_else(missing_token)
    }
}

/// The tokens that the broker knows. With none, every caller may do everything.
pub struct Tokens {
    known: Vec<(digest::Digest, Access)>,
    anyone: Access,
}

impl Tokens {
    /// Keeps the digest of each secret beside its rights.
    pub fn new<'a>(tokens: impl IntoIterator<Item = (&'a str, Grants)>) -> Self {
        let entry = |(secret, grants)| (fingerprint(secret), Access(Arc::new(grants)));
        Self {
            known: tokens.into_iter().map(entry).collect(),
            anyone: Access(Arc::new(Grants::everything("anyone"))),
        }
    }

    /// Whether the broker is open to every caller.
    pub fn is_empty(&self) -> bool {
        self.known.is_empty()
    }

    /// The rights of the caller who presented `secret`, or 401.
    pub fn authenticate(&self, secret: Option<&str>) -> Result<Access, ApiError> {
        if self.is_empty() {
            return Ok(self.anyone.clone());
        }
        let presented = fingerprint(secret.ok_or_else(missing_token)?);
        let mut found = None;
        for (known, access) in &self.known {
            if bool::from(known.as_ref().ct_eq(presented.as_ref())) {
                found = Some(access);
            }
        }
        let unknown = || unauthorized("this token is not known to the broker");
        found.cloned().ok_or_else(unknown)
    }
}

fn fingerprint(secret: &str) -> digest::Digest {
    digest::digest(&digest::SHA256, secret.as_bytes())
}

fn missing_token() -> ApiError {
    unauthorized("this broker needs a token, sent as `Authorization: Bearer TOKEN`")
}

fn unauthorized(message: &str) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
}
