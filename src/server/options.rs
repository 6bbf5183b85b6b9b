//! What an operator can set about the listener.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The `[http]` table of the settings file. A timeout of 0 is no timeout.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpOptions {
    /// Origins whose pages may call the API, such as `https://app.example`, or `*`.
    pub allow_origins: Vec<String>,
    /// Host names under which a broker without tokens answers, or `*`.
    pub allow_hosts: Vec<String>,
    /// How many connections may be open, WebSockets included.
    pub connections: usize,
    /// How long a client may take over a TLS handshake or a request's head, and may idle
    /// between requests.
    pub idle_seconds: u64,
    /// How long each KiB of a request's body may take to arrive.
    pub body_seconds: u64,
    /// How long a publish of unknown length, which may be an endless feed, may stay silent.
    pub feed_seconds: u64,
    /// How long a client may read nothing of a response.
    pub write_seconds: u64,
    /// How long requests under way may go on after the signal to stop.
    pub drain_seconds: u64,
}

impl Default for HttpOptions {
    fn default() -> Self {
        Self {
            allow_origins: Vec::new(),
            allow_hosts: Vec::new(),
            connections: 100_000,
            idle_seconds: 20,
            body_seconds: 30,
            feed_seconds: 600,
            write_seconds: 120,
            // Within the ten seconds that `docker stop` waits.
            drain_seconds: 7,
        }
    }
}

/// The `[tls]` table of the settings file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsOptions {
    /// The PEM certificate chain, the server's own first.
    pub cert: Option<PathBuf>,
    /// Its PEM private key.
    pub key: Option<PathBuf>,
}

/// A timeout setting as a span that a timer can take, where 0 means never.
pub(super) fn patience(seconds: u64) -> Duration {
    const A_CENTURY: u64 = 100 * 365 * 86_400;
    Duration::from_secs(match seconds {
        0 => A_CENTURY,
        seconds => seconds.min(A_CENTURY),
    })
}
