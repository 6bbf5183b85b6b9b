//! One stream as fast as it goes, with every match delivered as a path on one prefix socket.

use std::time::Instant;

use anyhow::ensure;
use serde_json::json;
use tokio_tungstenite::tungstenite::Message;

use crate::changes::{Requests, Traffic, beside};
use crate::common::tree::outlines;
use crate::common::workload::{Kind, ndjson, queries};
use crate::common::{auction, flag, median};
use crate::harness::{Server, Socket};

const SEED: u64 = 1;
const TRAFFIC: [Traffic; 4] = [
    Traffic::Changes { together: 1 },
    Traffic::Changes { together: 50 },
    Traffic::Subscribes,
    Traffic::Probes,
];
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
    let requests = TRAFFIC.map(|traffic| Requests::new(traffic, &subscriptions));
    let requests = requests.into_iter().collect::<anyhow::Result<Vec<_>>>()?;
    let mut server = Server::start();
    println!("{} subscriptions", subscriptions.lines().count());
    step("registered in one request", &mut server, |server| {
        drop(server.post("/v1/subscriptions", &subscriptions).ok())
    });
    server.stop();
    step("loaded at start", &mut server, Server::restart);
    let mut socket = step("attached by prefix", &mut server, |server| attach(server));

    let mut run = || round(&server, &mut socket, &records);
    let (mut steady, mut busy) = (vec![run()?], TRAFFIC.map(|_| (Vec::new(), Vec::new())));
    for number in 0..rounds {
        for (requests, (ratios, paces)) in requests.iter().zip(&mut busy) {
            let (during, answered) = beside(requests, &server, number, &mut run)?;
            // Set against the calm rounds on both sides, as the machine's speed drifts.
            let (during, before, after) = (during?, steady[steady.len() - 1].seconds, run()?);
            ratios.push(before.midpoint(after.seconds) / during.seconds);
            paces.push(answered as f64 / during.seconds);
            steady.push(after);
        }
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
    for (traffic, (ratios, paces)) in TRAFFIC.into_iter().zip(busy) {
        let (pace, ratio) = (median(paces), median(ratios.clone()));
        println!(
            "  with {pace:.0} requests a second, {traffic:?}: {ratio:.2} of that {ratios:.2?}"
        );
    }
    println!(
        "  times that the subscriber fell behind: {}",
        server.metric("twigwire_fell_behind_total")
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
        Some(file) => as_paths(&std::fs::read_to_string(file)?)?,
        None => ndjson(
            Kind::Twig,
            &queries(Kind::Twig, count, SEED, &outlines(&records)?),
        ),
    };
    Ok((format!("{records}<{END}/>"), subscriptions))
}

/// The same subscriptions, delivered as paths.
fn as_paths(subscriptions: &str) -> anyhow::Result<String> {
    let line = |line| {
        let mut subscription: serde_json::Value = serde_json::from_str(line)?;
        subscription["deliver"] = "path".into();
        Ok(format!("{subscription}\n"))
    };
    subscriptions.lines().map(line).collect()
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
