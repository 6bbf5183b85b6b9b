//! A blocking client of a running broker, for the commands that talk to one.
//!
//! A call fails with a [`Refusal`] if the broker said no, or with [`Unreachable`] if it gave no
//! answer. Neither is ever an I/O error, which `main` could take for a closed pipe.

mod failure;
mod retry;
mod socket;

use std::fmt::Write;
use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::Value;
use ureq::http::{Request, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody};

pub use failure::{Refusal, Unreachable};
pub use retry::{Retry, RetryFlag};
pub use socket::Socket;

const CONNECT: Duration = Duration::from_secs(10);

/// Where the broker is, and how to be let in.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Broker")]
pub struct Connection {
    /// The broker's address
    #[arg(long, visible_alias = "server", global = true, env = "TWIGWIRE_URL")]
    #[arg(default_value = "http://127.0.0.1:7171")]
    pub url: String,
    /// The token to present; failing that, TWIGWIRE_ADMIN_TOKEN
    #[arg(long, global = true, env = "TWIGWIRE_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// PEM certificates to trust instead of the system's
    #[arg(long, global = true, value_name = "FILE", env = "TWIGWIRE_CA_CERT")]
    pub ca_cert: Option<PathBuf>,
}

/// See the module.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    /// With a scheme, and no slash at the end.
    url: String,
    authorization: Option<String>,
    /// Empty for plain HTTP.
    roots: Vec<CertificateDer<'static>>,
}

impl Client {
    /// Checks the flags; nothing is sent yet.
    pub fn new(connection: &Connection) -> anyhow::Result<Self> {
        let url = base_url(&connection.url)?;
        let roots = if url.starts_with("https:") {
            trusted(connection)?
        } else {
            Vec::new()
        };
        let certs: Vec<_> = roots
            .iter()
            .map(|der| Certificate::from_der(der).to_owned())
            .collect();
        let tls = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&certs));
        let agent = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_connect(Some(CONNECT))
            .timeout_per_read(Some(Duration::from_secs(300)))
            .timeout_per_write(Some(Duration::from_secs(300)))
            // Well before the broker closes an idle connection.
            .max_idle_age(Duration::from_millis(900))
            .user_agent(concat!("twigwire/", env!("CARGO_PKG_VERSION")))
            .tls_config(tls.build());
        let token = connection.token.clone().filter(|token| !token.is_empty());
        let token = token.or_else(|| std::env::var("TWIGWIRE_ADMIN_TOKEN").ok());
        let token = token
            .as_deref()
            .map(str::trim)
            .filter(|token| !token.is_empty());
        let fits = token.is_none_or(|token| token.bytes().all(|byte| byte.is_ascii_graphic()));
        ensure!(fits, "a token is ASCII, with no spaces");
        let authorization = token.map(|token| format!("Bearer {token}"));
        Ok(Self {
            agent: agent.build().into(),
            url,
            authorization,
            roots,
        })
    }

    /// Fetches JSON. `path` starts with `/`, and its variable parts went through [`escape`].
    pub fn get(&self, path: &str) -> anyhow::Result<Value> {
        self.call("GET", path, None)
    }

    /// Sends JSON, if any, and returns the JSON answer, or null for an empty one.
    pub fn call(&self, method: &str, path: &str, body: Option<&Value>) -> anyhow::Result<Value> {
        self.answer(self.open(method, path, body)?)
    }

    /// Sends JSON, if any, and returns the answer's body to be read as it comes.
    pub fn open(
        &self,
        method: &str,
        path: &str,
        body: Option<&Value>,
    ) -> anyhow::Result<impl Read + use<>> {
        let request = self.request(method, path);
        match body {
            Some(body) => {
                let request = request.header("Content-Type", "application/json");
                self.run(request.body(body.to_string())?)
            }
            None => self.run(request.body(())?),
        }
    }

    /// Posts any body, and returns the JSON answer.
    pub fn post(
        &self,
        path: &str,
        headers: &[(&str, &str)],
        body: impl AsSendBody,
    ) -> anyhow::Result<Value> {
        let mut request = self.request("POST", path);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        self.answer(self.run(request.body(body)?)?)
    }

    /// The error for a call that got no answer, or only part of one.
    pub fn unreachable(&self, cause: impl std::fmt::Display) -> anyhow::Error {
        Unreachable::new(&self.url, cause).into()
    }

    fn request(&self, method: &str, path: &str) -> ureq::http::request::Builder {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url));
        match &self.authorization {
            Some(value) => request.header("Authorization", value),
            None => request,
        }
    }

    fn run(&self, request: Request<impl AsSendBody>) -> anyhow::Result<ureq::BodyReader<'static>> {
        let response = self.agent.run(request).map_err(|error| match error {
            ureq::Error::Io(error) => self.unreachable(error),
            other => self.unreachable(other),
        })?;
        let (status, mut body) = (response.status(), response.into_body());
        if status.is_success() {
            return Ok(body.into_reader());
        }
        let text = body.read_to_vec().unwrap_or_default();
        Err(Refusal::from_response(status, &text).into())
    }

    fn answer(&self, mut body: impl Read) -> anyhow::Result<Value> {
        let mut text = Vec::new();
        body.read_to_end(&mut text)
            .map_err(|error| self.unreachable(error))?;
        if text.is_empty() {
            return Ok(Value::Null);
        }
        let not_ours = || format!("{} does not answer as a Twigwire broker would", self.url);
        serde_json::from_slice(&text).ok().with_context(not_ours)
    }
}

/// `text` as one segment of a path, or as one value of a query string.
pub fn escape(text: &str) -> String {
    text.bytes().fold(String::new(), |mut escaped, byte| {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            escaped.push(byte.into());
        } else {
            let _ = write!(escaped, "%{byte:02X}");
        }
        escaped
    })
}

/// The parameters that have a value, as `?a=1&b=2`.
pub fn parameters(pairs: &[(&str, Option<&str>)]) -> String {
    let given = pairs
        .iter()
        .filter_map(|(name, value)| Some(format!("{name}={}", escape((*value)?))));
    format!("?{}", given.collect::<Vec<_>>().join("&"))
}

fn base_url(given: &str) -> anyhow::Result<String> {
    let (scheme, rest) = given.split_once("://").unwrap_or(("http", given));
    let scheme = match scheme {
        "ws" => "http",
        "wss" => "https",
        other => other,
    };
    let url = format!("{scheme}://{}", rest.trim_end_matches('/'));
    let has_host = url
        .parse::<Uri>()
        .is_ok_and(|uri| uri.host().is_some() && uri.query().is_none());
    ensure!(
        has_host && matches!(scheme, "http" | "https"),
        "--url takes an address such as http://127.0.0.1:7171"
    );
    Ok(url)
}

fn trusted(connection: &Connection) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let Some(file) = &connection.ca_cert else {
        return Ok(rustls_native_certs::load_native_certs().certs);
    };
    let certificates = CertificateDer::pem_file_iter(file).and_then(Iterator::collect);
    certificates.with_context(|| format!("cannot read certificates from {}", file.display()))
}

/// 128 bits from the system's generator, in hex.
pub fn random_key() -> anyhow::Result<String> {
    let bits = aws_lc_rs::rand::generate(&aws_lc_rs::rand::SystemRandom::new()).ok();
    let bits = bits.context("the system has no random numbers to give")?;
    Ok(format!("{:032x}", u128::from_le_bytes(bits.expose())))
}
