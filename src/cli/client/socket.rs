//! The client's WebSocket. It pings a silent broker, so that a dead link fails and never hangs.

use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustls::{ClientConfig, RootCertStore};
use serde_json::Value;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::stream::MaybeTlsStream;
use tokio_tungstenite::tungstenite::{
    Connector, Error, HandshakeError, Message, Utf8Bytes, WebSocket, client_tls_with_config,
};
use ureq::http::Uri;

use super::{CONNECT, Client, Refusal};
use crate::server::cryptography;

/// Once this much silence brings a ping; twice, the end.
const SILENCE: Duration = Duration::from_secs(20);

/// An open connection to `/v1/ws`.
pub struct Socket<'a> {
    client: &'a Client,
    socket: WebSocket<MaybeTlsStream<TcpStream>>,
}

impl Client {
    /// Opens a WebSocket.
    pub fn socket(&self) -> anyhow::Result<Socket<'_>> {
        let mut request =
            format!("{}/v1/ws", self.url.replacen("http", "ws", 1)).into_client_request()?;
        if let Some(value) = &self.authorization {
            request
                .headers_mut()
                .insert("Authorization", value.parse()?);
        }
        let stream = dial(request.uri()).map_err(|error| self.unreachable(error))?;
        // A frame is as large as its fragment, which the broker's limits bound.
        let config = WebSocketConfig::default()
            .max_message_size(None)
            .max_frame_size(None);
        match client_tls_with_config(request, stream, Some(config), Some(self.connector()?)) {
            Ok((socket, _)) => Ok(Socket {
                client: self,
                socket,
            }),
            Err(HandshakeError::Failure(Error::Http(response))) => {
                let body = response.body().as_deref().unwrap_or_default();
                Err(Refusal::from_response(response.status(), body).into())
            }
            Err(error) => Err(self.unreachable(error)),
        }
    }

    fn connector(&self) -> anyhow::Result<Connector> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.roots.iter().cloned());
        let config = ClientConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Connector::Rustls(Arc::new(config)))
    }
}

fn dial(uri: &Uri) -> io::Result<TcpStream> {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let usual_port = if uri.scheme_str() == Some("wss") {
        443
    } else {
        80
    };
    let mut stream = Err(ErrorKind::AddrNotAvailable.into());
    for address in (host, uri.port_u16().unwrap_or(usual_port)).to_socket_addrs()? {
        stream = stream.or_else(|_: io::Error| TcpStream::connect_timeout(&address, CONNECT));
    }
    let stream = stream?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(SILENCE))?;
    stream.set_write_timeout(Some(SILENCE))?;
    Ok(stream)
}

impl Socket<'_> {
    /// Sends one request.
    pub fn send(&mut self, request: &Value) -> anyhow::Result<()> {
        self.write(Message::text(request.to_string()))
    }

    /// Waits for the next frame.
    pub fn receive(&mut self) -> anyhow::Result<Utf8Bytes> {
        let mut pinged = false;
        loop {
            match self.socket.read() {
                Ok(Message::Text(text)) => return Ok(text),
                Ok(Message::Close(frame)) => {
                    // Sends the answering close, which a draining broker waits for.
                    let _ = self.socket.flush();
                    let reason = frame.map(|frame| frame.reason).unwrap_or_default();
                    return Err(self
                        .client
                        .unreachable(format!("it closed the socket ({reason})")));
                }
                Ok(_) => pinged = false,
                Err(Error::Io(error)) if error.kind() == ErrorKind::Interrupted => {}
                Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock && !pinged => {
                    pinged = true;
                    self.write(Message::Ping(Default::default()))?;
                }
                Err(error) => return Err(self.client.unreachable(error)),
            }
        }
    }

    /// Closes in order, so that the broker has read all that was sent.
    pub fn close(mut self) {
        if self.socket.close(None).is_ok() {
            while self.socket.read().is_ok() {}
        }
    }

    fn write(&mut self, message: Message) -> anyhow::Result<()> {
        self.socket
            .send(message)
            .map_err(|error| self.client.unreachable(error))
    }
}
