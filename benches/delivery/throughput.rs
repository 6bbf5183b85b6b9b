//! One stream as fast as it goes, with every match delivered as a path on one prefix socket.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::ensure;
use serde_json::json;
use tokio_tungstenite::tungstenite::Message;

use crate::common::tree::outlines;
use crate::common::workload::{Kind, ndjson, queries};
use crate::common::{auction, flag, median};
use crate::harness::{Server, Socket};

const SEED: u64 = 1;
const CHANGE_INTERVAL: Duration = Duration::from_millis(1);
/// Enough clients to keep that pace, though each waits for its answer.
const CHANGERS: usize = 64;
const END: &str = "end-of-round";

/// One publish of all the records, up to the arrival of the last frame.
struct Round {
    documents: f64,
    frames: f64,
    seconds: f64,
}

pub fn end_to_end(rounds: usize) -> anyhow::Result<()> {
    let (records, subscriptions) = inputs(100_000)?;
    let (mut results, mut peak) = (Vec::new(), 0.0);
    for _ in 0..rounds {
        let server = Server::start();
        server.post("/v1/subscriptions", &subscriptions).ok();
        results.push(round(&server, &mut attach(&server), &records)?);
        peak = crate::peak_megabytes(&server).max(peak);
    }
    let rate = |count: fn(&Round) -> f64| {
        median(
            results
                .iter()
                .map(|round| count(round) / round.seconds)
                .collect(),
        )
    };
    println!(
        "{} subscriptions on one socket",
        subscriptions.lines().count()
    );
    println!(
        "  {:.0} documents and {:.0} frames a second",
        rate(|round| round.documents),
        rate(|round| round.frames)
    );
    println!("  peak memory: {peak:.0} MB");
    Ok(())
}

pub fn million(rounds: usize) -> anyhow::Result<()> {
    let (records, subscriptions) = inputs(1_000_000)?;
    let mut server = Server::start();
    println!("{} subscriptions", subscriptions.lines().count());
    step("registered in one request", &mut server, |server| {
        drop(server.post("/v1/subscriptions", &subscriptions).ok())
    });
    server.stop();
    step("loaded at start", &mut server, Server::restart);
    let mut socket = step("attached by prefix", &mut server, |server| attach(server));

    let (mut steady, mut ratios, mut paces) = (Vec::new(), Vec::new(), Vec::new());
    for number in 0..rounds {
        let calm = round(&server, &mut socket, &records)?;
        let changing = || round(&server, &mut socket, &records);
        let (busy, changes) = while_changing(&server, &subscriptions, number, changing);
        let busy = busy?;
        ratios.push(calm.seconds / busy.seconds);
        paces.push(changes as f64 / busy.seconds);
        steady.push(calm);
    }
    let rate = |count: fn(&Round) -> f64| {
        median(
            steady
                .iter()
                .map(|round| count(round) / round.seconds)
                .collect(),
        )
    };
    println!(
        "  {:.0} documents and {:.0} frames a second",
        rate(|round| round.documents),
        rate(|round| round.frames)
    );
    println!(
        "  with {:.0} changes a second: {:.2} of that",
        median(paces),
        median(ratios)
    );
    println!("  peak memory: {:.0} MB", crate::peak_megabytes(&server));
    Ok(())
}

fn step<T>(what: &str, server: &mut Server, work: impl FnOnce(&mut Server) -> T) -> T {
    let start = Instant::now();
    let result = work(server);
    let seconds = start.elapsed().as_secs_f64();
    println!(
        "  {what}: {seconds:.1} s, peak {:.0} MB",
        crate::peak_megabytes(server)
    );
    result
}

fn inputs(count: usize) -> anyhow::Result<(String, String)> {
    let records = flag("--records").map_or_else(
        || Ok(auction::records(69_000, SEED)),
        std::fs::read_to_string,
    )?;
    let subscriptions = match flag("--subscriptions") {
        Some(file) => std::fs::read_to_string(file)?,
        None => ndjson(
            Kind::Twig,
            &queries(Kind::Twig, count, SEED, &outlines(&records)?),
        ),
    };
    Ok((format!("{records}<{END}/>"), subscriptions))
}

fn attach(server: &Server) -> Socket {
    server.register(END, json!({"stream": "bench", "xpath": format!("/{END}")}));
    server.subscriber(json!({"name": "*", "stream": "bench"}))
}

fn round(server: &Server, socket: &mut Socket, records: &str) -> anyhow::Result<Round> {
    let (start, end) = (
        Instant::now(),
        format!(r#"{{"type":"match","subscription":"{END}""#),
    );
    std::thread::scope(|scope| {
        let publisher = scope.spawn(|| server.publish("bench", records)["accepted"].as_f64());
        let (mut frames, mut ending) = (0.0, false);
        loop {
            let Message::Text(frame) = socket.0.read()? else {
                continue;
            };
            ensure!(frame.starts_with(r#"{"type":"match""#), "{frame}");
            frames += 1.0;
            ending |= frame.starts_with(&end);
            if ending && frame.contains(r#""last":true"#) {
                let documents = publisher.join().ok().flatten().unwrap_or(f64::NAN);
                return Ok(Round {
                    documents,
                    frames,
                    seconds: start.elapsed().as_secs_f64(),
                });
            }
        }
    })
}

/// Removes and registers subscriptions, a request each, while `work` runs; and says how many.
fn while_changing<T>(
    server: &Server,
    subscriptions: &str,
    round: usize,
    work: impl FnOnce() -> T,
) -> (T, usize) {
    let (start, changes, done) = (Instant::now(), AtomicUsize::new(0), AtomicBool::new(false));
    let wait_for_turn = || {
        let turn = start + CHANGE_INTERVAL * changes.fetch_add(1, Relaxed) as u32;
        std::thread::sleep(turn.saturating_duration_since(Instant::now()));
    };
    let lines: Vec<_> = subscriptions.lines().skip(round).step_by(31).collect();
    let change = |lines: &[&str]| {
        let client = crate::harness::Client::new(&server.address);
        for line in lines.iter().cycle().take_while(|_| !done.load(Relaxed)) {
            let subscription: serde_json::Value =
                serde_json::from_str(line).expect("it was registered");
            let path = format!(
                "/v1/subscriptions/{}",
                subscription["name"].as_str().unwrap_or_default()
            );
            wait_for_turn();
            client.delete(&path).ok();
            wait_for_turn();
            client.put(&path, line).ok();
        }
    };
    std::thread::scope(|scope| {
        for lines in lines.chunks(lines.len().div_ceil(CHANGERS)) {
            scope.spawn(|| change(lines));
        }
        let result = work();
        done.store(true, Relaxed);
        // Each client has drawn one turn that is not over.
        (result, changes.load(Relaxed).saturating_sub(CHANGERS))
    })
}
