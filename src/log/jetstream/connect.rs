//! Reaching the NATS servers: addresses, credentials and TLS.

use std::path::Path;
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};

use super::escape::unescape;
use crate::log::{LogError, NatsOptions, Result};

/// A server cut off the network closes no socket: only unanswered pings show it.
const PING: Duration = Duration::from_secs(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// One attempt. Wrong settings are `Invalid`; servers that are not up yet are `Unavailable`.
pub async fn connect(options: &NatsOptions) -> Result<Client> {
    let servers = options
        .urls
        .iter()
        .map(|url| url.trim().parse::<ServerAddr>());
    let servers: Vec<_> = servers.collect::<Result<_, _>>().map_err(invalid)?;
    let connect = ConnectOptions::new()
        .name("twigwire")
        .no_echo()
        .ping_interval(PING)
        .connection_timeout(CONNECT_TIMEOUT)
        .reconnect_delay_callback(|tries| Duration::from_millis(100 * tries.min(5) as u64))
        .event_callback(|event| async move {
            match event {
                Event::Connected | Event::Draining | Event::Closed => {}
                event => tracing::warn!("NATS: {event}"),
            }
        });
    let connect = with_tls(with_credentials(connect, options, &servers)?, options)?;
    // Named without the URLs, which may hold passwords.
    let hosts: Vec<_> = servers
        .iter()
        .map(|s| format!("{}:{}", s.host(), s.port()))
        .collect();
    connect.connect(servers).await.map_err(|error| {
        use ConnectErrorKind::{Dns, Io, MaxReconnects, TimedOut};
        let cause = format!("cannot connect to NATS at {}: {error}", hosts.join(", "));
        // A refused certificate comes as an I/O error, of this kind.
        let source = std::error::Error::source(&error).and_then(|source| source.downcast_ref());
        let is_tls = source.map(std::io::Error::kind) == Some(std::io::ErrorKind::InvalidData);
        match error.kind() {
            Dns | Io | MaxReconnects | TimedOut if !is_tls => LogError::Unavailable(cause),
            _ => LogError::Invalid(cause),
        }
    })
}

fn with_credentials(
    mut connect: ConnectOptions,
    options: &NatsOptions,
    servers: &[ServerAddr],
) -> Result<ConnectOptions> {
    let decoded =
        |text| unescape(text, '%').ok_or_else(|| invalid("a NATS URL has a bad % escape"));
    // The client ignores what a URL says before its `@`.
    match servers
        .iter()
        .find_map(|server| Some((server.username()?, server.password())))
    {
        Some((user, Some(password))) => {
            connect = connect.user_and_password(decoded(user)?, decoded(password)?);
        }
        Some((token, None)) => connect = connect.token(decoded(token)?),
        None => {}
    }
    match (&options.user, &options.password_file) {
        (Some(user), Some(path)) => connect = connect.user_and_password(user.clone(), read(path)?),
        (None, None) => {}
        _ => return Err(invalid("nats.user and nats.password_file go together")),
    }
    if let Some(path) = &options.token_file {
        connect = connect.token(read(path)?);
    }
    if let Some(path) = &options.credentials {
        let refused = |cause| LogError::io(path, cause);
        connect = connect
            .credentials(&(read(path)? + "\n"))
            .map_err(refused)?;
    }
    Ok(connect)
}

fn with_tls(mut connect: ConnectOptions, options: &NatsOptions) -> Result<ConnectOptions> {
    // The client would report an unreadable file as if the server were down.
    for path in [&options.tls_ca, &options.tls_cert, &options.tls_key]
        .into_iter()
        .flatten()
    {
        read(path)?;
    }
    if let Some(path) = &options.tls_ca {
        connect = connect
            .add_root_certificates(path.clone())
            .require_tls(true);
    }
    match (options.tls_cert.clone(), options.tls_key.clone()) {
        (Some(cert), Some(key)) => Ok(connect.add_client_certificate(cert, key).require_tls(true)),
        (None, None) => Ok(connect),
        _ => Err(invalid("nats.tls_cert and nats.tls_key go together")),
    }
}

fn read(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path).map_err(|cause| LogError::io(path, cause))?;
    Ok(text.trim_end_matches(['\r', '\n']).to_owned())
}

fn invalid(cause: impl ToString) -> LogError {
    LogError::Invalid(cause.to_string())
}
