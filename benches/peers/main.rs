//! Twigwire beside what people would otherwise use, on the same input and in one run.
//!
//! ```text
//! cargo bench --bench peers -- [--records FILE] [--subscriptions FILE] [--chart FILE.svg]
//! ```
//!
//! FILE has one document, or one XPath subscription, a line. The peers are Debian's
//! `libpugixml-dev`, `activemq`, `nats-server` and `basex`; one that is missing is reported and
//! left out. A slow peer gets a sample, and its matches must be Twigwire's on that sample.

mod activemq;
mod basex;
mod broker;
mod chart;
#[path = "../common/mod.rs"]
mod common;
#[path = "../../tests/common/mod.rs"]
mod harness;
mod jetstream;
mod pugixml;
mod task;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use common::workload::{Kind, ndjson, queries};
use common::{auction, filter, flag, median, parse_floor, tree};
use task::{Outcome, Task};

const SEED: u64 = 1;
const SUBSCRIPTIONS: usize = 100_000;

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let records = match flag("--records") {
        Some(path) => std::fs::read_to_string(path)?,
        None => auction::records(69_000, SEED),
    };
    let most = if flag("--chart").is_some() {
        1_000_000
    } else {
        SUBSCRIPTIONS
    };
    let twigs = match flag("--subscriptions") {
        Some(path) => std::fs::read_to_string(path)?
            .lines()
            .map(xpath_of)
            .collect::<Result<_>>()?,
        None => queries(Kind::Twig, most, SEED, &tree::outlines(&records)?),
    };
    let all = Task {
        folder: folder.path(),
        documents: records.lines().collect(),
        queries: twigs.iter().map(String::as_str).collect(),
    };
    let file = all.write_documents()?;
    compare(&all.first(usize::MAX, SUBSCRIPTIONS), &file)?;
    flag("--chart").map_or(Ok(()), |path| sweep(&all, &file, path.as_ref()))
}

fn xpath_of(line: &str) -> Result<String> {
    let subscription: serde_json::Value = serde_json::from_str(line)?;
    Ok(subscription["xpath"]
        .as_str()
        .context("a subscription has no xpath")?
        .into())
}

/// Documents a second through `twigwire filter` on one thread.
fn filter_rate(task: &Task<'_>, records: &Path) -> Result<f64> {
    let subscriptions = task.write("twigs.ndjson", &ndjson(Kind::Twig, &task.queries))?;
    let run = filter::run(&subscriptions, records, 1)?;
    Ok(run.documents as f64 / run.match_seconds)
}

/// The median of three measurements.
fn thrice(measure: impl Fn() -> Result<f64>) -> Result<f64> {
    Ok(median((0..3).map(|_| measure()).collect::<Result<_>>()?))
}

/// A peer's documents a second, once its matches prove to be the expected ones.
fn checked(task: &Task<'_>, run: impl Fn(&Task<'_>) -> Result<Outcome>) -> Result<Option<f64>> {
    let Ok(outcome) = run(task).inspect_err(|error| eprintln!("left out: {error:#}")) else {
        return Ok(None);
    };
    outcome.agree_with(&task.expected()?)?;
    Ok(Some(task.documents.len() as f64 / outcome.seconds))
}

fn compare(task: &Task<'_>, records: &Path) -> Result<()> {
    let expected = task.expected()?;
    ensure!(!expected.is_empty(), "nothing matches");
    let documents = task.documents.len() as f64;
    let served = |publishing| {
        thrice(|| {
            let outcome = broker::run(task, publishing, expected.len())?;
            outcome
                .agree_with(&expected)
                .map(|()| documents / outcome.seconds)
        })
    };
    let (filter, broker) = (
        thrice(|| filter_rate(task, records))?,
        served(broker::Publishing::Http)?,
    );

    println!(
        "| what | subscriptions | documents | documents a second | `filter` is | the broker is |"
    );
    println!("|{}", "---|".repeat(6));
    let row = |name: &str, task: &Task<'_>, rate: Option<f64>| match rate {
        Some(rate) => println!(
            "| {name} | {} | {} | {rate:.1} | {:.2} × | {:.2} × |",
            task.queries.len(),
            task.documents.len(),
            filter / rate,
            broker / rate,
        ),
        None => println!("| {name} | | | not run | | |"),
    };
    let unfiltered = task.first(usize::MAX, 0);
    row(
        "parse floor",
        &unfiltered,
        Some(thrice(|| Ok(documents / parse_floor(records)?))?),
    );
    row("`twigwire filter`, one thread", task, Some(filter));
    row("`twigwire serve`, one HTTP body", task, Some(broker));
    row(
        "`twigwire serve`, a WebSocket frame each",
        task,
        Some(served(broker::Publishing::WebSocket)?),
    );
    let stored = thrice(|| Ok(documents / jetstream::store(task)?));
    row(
        "JetStream, storing only",
        &unfiltered,
        stored.inspect_err(|e| eprintln!("left out: {e:#}")).ok(),
    );

    let sample = task.first(40, usize::MAX);
    row(
        "pugixml, each XPath in turn",
        &sample,
        checked(&sample, pugixml::run)?,
    );
    let sample = task
        .first(60, usize::MAX)
        .with_likely_queries(1000, |_| true)?;
    row(
        "ActiveMQ XPath selectors",
        &sample,
        checked(&sample, activemq::run)?,
    );
    let sample = task
        .first(5000, usize::MAX)
        .with_likely_queries(1000, basex::means_the_same)?;
    row(
        "BaseX, load then query",
        &sample,
        checked(&sample, basex::run)?,
    );
    Ok(())
}

/// Speed against the number of subscriptions, as a table and a chart.
fn sweep(all: &Task<'_>, records: &Path, path: &Path) -> Result<()> {
    println!("\n| subscriptions | `filter`, documents a second | pugixml |\n|---|---|---|");
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for count in (0..7)
        .map(|power| 10_usize.pow(power))
        .filter(|&n| n <= all.queries.len())
    {
        let rate = filter_rate(&all.first(usize::MAX, count), records)?;
        let peer = checked(&all.first((2_000_000 / count).max(10), count), pugixml::run)?;
        println!("| {count} | {rate:.0} | {:.1} |", peer.unwrap_or(f64::NAN));
        ours.push((count as f64, rate));
        theirs.extend(peer.map(|rate| (count as f64, rate)));
    }
    Ok(std::fs::write(
        path,
        chart::svg(&[("Twigwire", ours), ("pugixml, in turn", theirs)]),
    )?)
}
