//! Many idle subscribers, one that never reads, and the time from publishing to delivery.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use futures_util::{SinkExt, StreamExt};
use rustix::process::{Resource, getrlimit, setrlimit};
use serde::Deserialize;
use serde_json::json;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

use crate::harness::{DEADLINE, Server};

const RECIPIENTS: usize = 10;
const DOCUMENTS: usize = 15_000;
const INTERVAL: Duration = Duration::from_millis(1);
const PADDING: usize = 1600;

#[derive(Deserialize)]
struct Match {
    seq: usize,
}

pub fn run(subscribers: usize) -> anyhow::Result<()> {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files)?;
    let server = Server::start();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let delivery = runtime.block_on(deliver(&server, subscribers))?;
    let fsync = fsyncs(server.folder())?;
    println!(
        "{subscribers} subscribers and one that never reads; {DOCUMENTS} documents, 1,000 a second, {RECIPIENTS} recipients each"
    );
    for (what, mut times) in [
        ("publish to delivery", delivery),
        ("one append and fsync", fsync),
    ] {
        times.sort();
        let [p50, p99] = [50, 99].map(|share| times[times.len() * share / 100].as_secs_f64() * 1e3);
        println!("  {what}: p50 {p50:.2} ms, p99 {p99:.2} ms");
    }
    println!("  peak memory: {:.0} MB", crate::peak_megabytes(&server));
    Ok(())
}

/// Every delivery's latency. Documents go out on schedule, whether or not answers keep up.
async fn deliver(server: &Server, subscribers: usize) -> anyhow::Result<Vec<Duration>> {
    let groups = (subscribers / RECIPIENTS).max(1);
    let (arrivals, mut arrived) = mpsc::unbounded_channel();
    for number in 0..groups * RECIPIENTS {
        let xpath = format!(
            "/event[@group='{}' and not(@except='{number}')]",
            number % groups
        );
        let (mut socket, arrivals) = (subscriber(server, &xpath).await?, arrivals.clone());
        tokio::spawn(async move {
            while let Some(Ok(message)) = socket.next().await {
                if let Message::Text(frame) = message {
                    let _ = arrivals.send((Instant::now(), serde_json::from_str::<Match>(&frame)));
                }
            }
        });
    }
    let _stalled = subscriber(server, "/event").await?;
    server.put("/v1/streams/bench", "{}").ok();

    let (mut publisher, answers) = connect(server).await?.split();
    tokio::spawn(answers.count());
    let (mut sent, mut ticks) = (Vec::new(), tokio::time::interval(INTERVAL));
    for number in 0..DOCUMENTS {
        let xml = format!(
            "<event group='{}'>{}</event>",
            number % groups,
            "x".repeat(PADDING)
        );
        let frame = json!({"op": "publish", "stream": "bench", "xml": xml}).to_string();
        ticks.tick().await;
        sent.push(Instant::now());
        publisher.send(Message::text(frame)).await?;
    }
    let mut latencies = Vec::new();
    while latencies.len() < DOCUMENTS * RECIPIENTS {
        let (time, frame) = tokio::time::timeout(DEADLINE, arrived.recv())
            .await?
            .context("no subscriber is left")?;
        latencies.push(time - sent[frame?.seq - 1]);
    }
    ensure!(
        server.metric("twigwire_subscribers_behind") >= 1.0,
        "the stalled subscriber never fell behind"
    );
    Ok(latencies)
}

async fn connect(server: &Server) -> anyhow::Result<WebSocketStream<TcpStream>> {
    let connection = TcpSocket::new_v4()?;
    // Fixed, so that what the stalled subscriber leaves unread waits in the broker.
    connection.set_recv_buffer_size(64 << 10)?;
    let connection = connection.connect(server.address.parse()?).await?;
    connection.set_nodelay(true)?;
    let (url, config) = (
        format!("ws://{}/v1/ws", server.address),
        WebSocketConfig::default().read_buffer_size(4096),
    );
    Ok(client_async_with_config(url, connection, Some(config))
        .await?
        .0)
}

async fn subscriber(server: &Server, xpath: &str) -> anyhow::Result<WebSocketStream<TcpStream>> {
    let mut socket = connect(server).await?;
    let subscribe = json!({"op": "subscribe", "name": "mine", "stream": "bench", "xpath": xpath});
    socket.send(Message::text(subscribe.to_string())).await?;
    let answer = socket.next().await.context("no answer")??;
    ensure!(answer.to_text()?.contains("\"subscribed\""), "{answer}");
    Ok(socket)
}

/// What the disk alone takes for the same documents at the same pace.
fn fsyncs(folder: &Path) -> anyhow::Result<Vec<Duration>> {
    let mut file = tempfile::tempfile_in(folder)?;
    let append = |_| {
        std::thread::sleep(INTERVAL);
        let start = Instant::now();
        file.write_all(&[b'x'; PADDING])?;
        file.sync_data()?;
        Ok(start.elapsed())
    };
    (0..2000).map(append).collect()
}
