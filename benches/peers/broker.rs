//! The real broker over sockets: durable, indexing, and delivering paths on one WebSocket.

use std::io::Write;
use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocket, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Message, Utf8Bytes};

use crate::common::workload::{Kind, ndjson};
use crate::harness::{Server, Socket};
use crate::task::{Matches, Outcome, Task};

#[derive(Clone, Copy)]
pub enum Publishing {
    /// All documents in one streamed body.
    Http,
    /// A frame for each document, not waiting for the answers.
    WebSocket,
}

/// Timed from the first byte published to the last acknowledgement and the last of `frames`.
pub fn run(task: &Task<'_>, publishing: Publishing, frames: usize) -> Result<Outcome> {
    let server = Server::start();
    server
        .post("/v1/subscriptions", ndjson(Kind::Twig, &task.queries))
        .ok();
    let subscriber = server.subscriber(json!({ "name": "s*", "stream": "bench" }));
    let publish: Box<dyn FnOnce() -> Result<()>> = match publishing {
        Publishing::Http => {
            let (body, server) = (task.documents.join("\n"), &server);
            Box::new(move || {
                server.publish("bench", body);
                Ok(())
            })
        }
        Publishing::WebSocket => {
            let (socket, bytes) = (server.socket(), publish_frames(task)?);
            Box::new(move || {
                let (mut writer, count) = (socket.0.get_ref().try_clone()?, task.documents.len());
                let answers = std::thread::spawn(move || receive(socket, count));
                writer.write_all(&bytes)?;
                answers.join().ok().context("no answers")?.map(drop)
            })
        }
    };

    let start = Instant::now();
    let received = std::thread::spawn(move || receive(subscriber, frames));
    publish()?;
    let received = received.join().ok().context("no frames")??;
    let seconds = start.elapsed().as_secs_f64();

    let matches = received
        .iter()
        .map(|text| pair(text).with_context(|| format!("unexpected frame {text}")));
    Ok(Outcome {
        seconds,
        matches: matches.collect::<Result<Matches>>()?,
        counts_nodes: true,
    })
}

/// The bytes that a client would send, made before the clock starts.
fn publish_frames(task: &Task<'_>) -> Result<Vec<u8>> {
    let mut wire = WebSocket::from_raw_socket(std::io::Cursor::new(Vec::new()), Role::Client, None);
    for xml in &task.documents {
        wire.send(
            json!({ "op": "publish", "stream": "bench", "xml": xml })
                .to_string()
                .into(),
        )?;
    }
    Ok(wire.into_inner().into_inner())
}

fn receive(socket: Socket, count: usize) -> Result<Vec<Utf8Bytes>> {
    let config = WebSocketConfig::default().read_buffer_size(64 << 10);
    let mut socket = WebSocket::from_raw_socket(socket.0.into_inner(), Role::Client, Some(config));
    let mut texts = Vec::with_capacity(count);
    while texts.len() < count {
        if let Message::Text(text) = socket.read()? {
            texts.push(text);
        }
    }
    Ok(texts)
}

fn pair(text: &str) -> Option<((usize, usize), usize)> {
    let frame: Value = serde_json::from_str(text).ok()?;
    let query = frame["subscription"]
        .as_str()?
        .strip_prefix('s')?
        .parse()
        .ok()?;
    Some((
        (frame["seq"].as_u64()? as usize - 1, query),
        frame["matches"].as_array()?.len(),
    ))
}
