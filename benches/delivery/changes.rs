//! A thousand requests a second that add and remove subscriptions, each change by itself.
//!
//! The clients share the broker's cores, so they are as light as can be: one thread, with its
//! requests written beforehand.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, interval_at};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};
use tokio_util::sync::CancellationToken;

use crate::harness::Server;

const INTERVAL: Duration = Duration::from_millis(1);
/// Enough to keep that pace, though each waits for its answer.
const CLIENTS: u32 = 100;

/// What the clients do.
#[derive(Clone, Copy, Debug)]
pub enum Traffic {
    /// Changes of registered subscriptions, so many of which are sent at a time.
    Changes { together: u32 },
    /// Subscribes with a query of their own, and unsubscribes, on WebSockets.
    Subscribes,
    /// `GET /healthz`, one at a time: what requests cost here when they do nothing.
    Probes,
}

/// Pairs of requests, the second of which undoes the first.
pub struct Requests {
    traffic: Traffic,
    pairs: Vec<[String; 2]>,
}

impl Requests {
    /// Writes them all. A pause for that before a round would leave the broker cold.
    pub fn new(traffic: Traffic, subscriptions: &str) -> Result<Self> {
        let pair = match traffic {
            Traffic::Changes { .. } => change,
            Traffic::Subscribes => subscribe,
            Traffic::Probes => probe,
        };
        let lines = subscriptions.lines().step_by(11);
        let pairs = lines.map(pair).collect::<Result<_>>()?;
        Ok(Self { traffic, pairs })
    }
}

/// Makes requests while `work` runs, and says how many.
pub fn beside<T>(
    requests: &Requests,
    server: &Server,
    round: usize,
    work: impl FnOnce() -> T,
) -> Result<(T, usize)> {
    let Requests { traffic, pairs } = requests;
    let together = match *traffic {
        Traffic::Changes { together } => together,
        _ => 1,
    };
    let (done, start) = (CancellationToken::new(), Instant::now());
    let shares = pairs.chunks(pairs.len().div_ceil(CLIENTS as usize));
    let clients = (0..).zip(shares).map(|(number, share)| {
        let first = start + INTERVAL * (number - number % together);
        let pairs = share.iter().cycle().skip(round * 20);
        client(*traffic, &server.address, pairs, first, &done)
    });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    std::thread::scope(|scope| {
        let clients = scope.spawn(|| runtime.block_on(try_join_all(clients)));
        let result = work();
        done.cancel();
        let counts = clients.join().ok().context("the clients failed")??;
        Ok((result, counts.iter().sum()))
    })
}

fn probe(_: &str) -> Result<[String; 2]> {
    Ok(["GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"; 2].map(String::from))
}

/// A request to remove a subscription, and one to register it again.
fn change(line: &str) -> Result<[String; 2]> {
    let subscription: Value = serde_json::from_str(line)?;
    let name = subscription["name"].as_str().context("no name")?;
    let head = format!("/v1/subscriptions/{name} HTTP/1.1\r\nHost: localhost\r\n");
    let length = line.len();
    Ok([
        format!("DELETE {head}\r\n"),
        format!("PUT {head}Content-Length: {length}\r\n\r\n{line}"),
    ])
}

/// A frame to subscribe with a query that no registered subscription has, and one to unsubscribe.
fn subscribe(line: &str) -> Result<[String; 2]> {
    let mut frame: Value = serde_json::from_str(line)?;
    let xpath = frame["xpath"].as_str().context("no XPath")?;
    (frame["xpath"], frame["op"]) = (format!("{xpath}/@any").into(), "subscribe".into());
    let end = json!({ "op": "unsubscribe", "name": frame["name"] });
    Ok([frame.to_string(), end.to_string()])
}

/// Gives the number of requests that were answered in time.
async fn client(
    traffic: Traffic,
    address: &str,
    pairs: impl Iterator<Item = &[String; 2]>,
    first: Instant,
    done: &CancellationToken,
) -> Result<usize> {
    let mut connection = Connection::open(traffic, address).await?;
    let (mut turns, mut count) = (interval_at(first, INTERVAL * CLIENTS), 0);
    for pair in pairs.take_while(|_| !done.is_cancelled()) {
        for request in pair {
            turns.tick().await;
            connection.ask(request).await?;
            count += usize::from(!done.is_cancelled());
        }
    }
    Ok(count)
}

enum Connection {
    Http(TcpStream),
    Socket(Box<WebSocketStream<TcpStream>>),
}

impl Connection {
    async fn open(traffic: Traffic, address: &str) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        if !matches!(traffic, Traffic::Subscribes) {
            return Ok(Self::Http(stream));
        }
        let config = Some(WebSocketConfig::default().read_buffer_size(1024));
        let (socket, _) =
            client_async_with_config(format!("ws://{address}/v1/ws"), stream, config).await?;
        Ok(Self::Socket(socket.into()))
    }

    /// Sends a request, and waits until it has succeeded.
    async fn ask(&mut self, request: &str) -> Result<()> {
        match self {
            Self::Http(stream) => {
                stream.write_all(request.as_bytes()).await?;
                let mut answer = Vec::with_capacity(1024);
                while !is_whole(&answer) {
                    ensure!(stream.read_buf(&mut answer).await? > 0, "no answer");
                }
                let is_good = answer.starts_with(b"HTTP/1.1 20");
                ensure!(is_good, "{}", answer.escape_ascii());
            }
            Self::Socket(socket) => {
                socket.send(request.into()).await?;
                let answer = socket.next().await.context("no answer")??.into_text()?;
                ensure!(answer.contains(r#"subscribed","#), "{answer}");
            }
        }
        Ok(())
    }
}

/// An answer to these requests is a JSON object, `ok`, or a head alone.
fn is_whole(answer: &[u8]) -> bool {
    match answer.starts_with(b"HTTP/1.1 204") {
        true => answer.ends_with(b"\r\n\r\n"),
        false => answer.ends_with(b"}") || answer.ends_with(b"ok\n"),
    }
}
