//! A blocking WebSocket client that speaks the broker's frames.

use std::fmt::Display;
use std::net::TcpStream;

use serde_json::Value;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::http::HeaderName;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

/// An open WebSocket. It answers pings only while it is being read.
pub struct Socket(pub WebSocket<TcpStream>);

impl Socket {
    #[track_caller]
    pub(super) fn connect(connection: TcpStream, url: &str, headers: &[(String, String)]) -> Self {
        let mut request = url.into_client_request().unwrap();
        for (name, value) in headers {
            request
                .headers_mut()
                .insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        }
        Self(tungstenite::client(request, connection).unwrap().0)
    }

    /// Takes text or a JSON value.
    #[track_caller]
    pub fn send(&mut self, frame: impl Display) {
        self.0.send(Message::text(frame.to_string())).unwrap();
    }

    /// The next frame; or, once the socket has ended, its close code if it had one.
    pub fn try_receive(&mut self) -> Result<Value, Option<u16>> {
        loop {
            match self.0.read() {
                Ok(Message::Text(text)) => return Ok(serde_json::from_str(&text).expect(&text)),
                Ok(Message::Close(close)) => {
                    let _ = self.0.flush();
                    return Err(close.map(|close| close.code.into()));
                }
                Ok(_) => {}
                Err(_) => return Err(None),
            }
        }
    }

    /// The next frame.
    #[track_caller]
    pub fn receive(&mut self) -> Value {
        self.try_receive()
            .expect("the socket ended or stayed silent")
    }

    /// The next frame, which must be of this type.
    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> Value {
        let frame = self.receive();
        assert_eq!(frame["type"], kind, "{frame}");
        frame
    }

    /// Sends a subscribe with these fields, and gives the `subscribed` frame.
    #[track_caller]
    pub fn subscribe(&mut self, mut fields: Value) -> Value {
        fields["op"] = "subscribe".into();
        self.send(fields);
        self.expect("subscribed")
    }

    /// The `seq` of each of the next frames, which must be matches.
    #[track_caller]
    pub fn seqs(&mut self, count: usize) -> Vec<u64> {
        let mut seqs = Vec::new();
        for _ in 0..count {
            seqs.push(self.expect("match")["seq"].as_u64().unwrap());
        }
        seqs
    }

    /// Checks that the broker has acted on all that was sent, and has no frame waiting.
    #[track_caller]
    pub fn expect_nothing(&mut self) {
        self.send(r#"{"op":"nothing","id":"barrier"}"#);
        assert_eq!(self.expect("error")["id"], "barrier");
    }
}
