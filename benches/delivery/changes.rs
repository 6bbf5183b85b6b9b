//! A thousand requests a second that remove and register subscriptions, each change by itself.
//!
//! The clients share the broker's cores, so they are as light as can be: one thread, with its
//! requests written beforehand.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, interval_at};
use tokio_util::sync::CancellationToken;

use crate::harness::Server;

const INTERVAL: Duration = Duration::from_millis(1);
/// Enough to keep that pace, though each waits for its answer.
const CLIENTS: u32 = 100;

/// What the clients do.
#[derive(Clone, Copy, Debug)]
pub enum Traffic {
    /// Changes, so many of which are sent at a time.
    Changes { together: u32 },
    /// `GET /healthz`, one at a time: what requests cost here when they do nothing.
    Probes,
}

/// Makes requests while `work` runs, and says how many.
pub fn beside<T>(
    traffic: Traffic,
    server: &Server,
    subscriptions: &str,
    round: usize,
    work: impl FnOnce() -> T,
) -> Result<(T, usize)> {
    let lines = subscriptions.lines().skip(round).step_by(31);
    let (pairs, together) = match traffic {
        Traffic::Changes { together } => (lines.map(change).collect::<Result<_>>()?, together),
        Traffic::Probes => (vec![[probe(), probe()]; CLIENTS as usize], 1),
    };
    let (done, start) = (CancellationToken::new(), Instant::now());
    let shares = pairs.chunks(pairs.len().div_ceil(CLIENTS as usize));
    let clients = (0..).zip(shares).map(|(number, share)| {
        let first = start + INTERVAL * (number - number % together);
        client(&server.address, share, first, &done)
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

fn probe() -> String {
    "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n".into()
}

/// A request to remove a subscription, and one to register it again.
fn change(line: &str) -> Result<[String; 2]> {
    let subscription: serde_json::Value = serde_json::from_str(line)?;
    let name = subscription["name"].as_str().context("no name")?;
    let head = format!("/v1/subscriptions/{name} HTTP/1.1\r\nHost: localhost\r\n");
    let length = line.len();
    Ok([
        format!("DELETE {head}\r\n"),
        format!("PUT {head}Content-Length: {length}\r\n\r\n{line}"),
    ])
}

/// Gives the number of requests that were answered in time.
async fn client(
    address: &str,
    pairs: &[[String; 2]],
    first: Instant,
    done: &CancellationToken,
) -> Result<usize> {
    let mut connection = TcpStream::connect(address).await?;
    let (mut turns, mut count) = (interval_at(first, INTERVAL * CLIENTS), 0);
    for pair in pairs.iter().cycle().take_while(|_| !done.is_cancelled()) {
        for request in pair {
            turns.tick().await;
            connection.write_all(request.as_bytes()).await?;
            let mut answer = Vec::with_capacity(1024);
            while !is_whole(&answer) {
                ensure!(connection.read_buf(&mut answer).await? > 0, "no answer");
            }
            ensure!(
                answer.starts_with(b"HTTP/1.1 20"),
                "{}",
                answer.escape_ascii()
            );
            count += usize::from(!done.is_cancelled());
        }
    }
    Ok(count)
}

/// An answer to these requests is a JSON object, `ok`, or a head alone.
fn is_whole(answer: &[u8]) -> bool {
    match answer.starts_with(b"HTTP/1.1 204") {
        true => answer.ends_with(b"\r\n\r\n"),
        false => answer.ends_with(b"}") || answer.ends_with(b"ok\n"),
    }
}
