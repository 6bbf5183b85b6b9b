//! `twigwire query`: asks a stream's history.

use std::io::{BufRead, BufReader};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{anyhow, bail};
use serde_json::{Value, json};

use super::client::{Client, Connection, Refusal};
use super::output::{self, Format, FormatFlag, Output};
use super::query_flags::{DeliverFlag, QueryFlags, position};
use super::streams;
use super::table::counted;

const EXAMPLES: &str = "\
Examples:
  twigwire query alerts --keywords 'flood warning' --limit 10
  twigwire query payments --xpath '//Amt[. > 10000]' --from 2026-01-01T00:00:00Z --count
  twigwire query news --xpath //item/title --output text

Exits with 0 on a match, 1 on none and 2 after an error.";

/// Search the documents that a stream has stored
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("language").required(true))]
pub struct Args {
    /// The stream to search
    stream: String,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    deliver: DeliverFlag,
    /// The first document to search: a seq or an RFC 3339 time
    #[arg(long, value_name = "WHERE", value_parser = position)]
    from: Option<Value>,
    /// The last document to search
    #[arg(long, value_name = "WHERE", value_parser = position)]
    to: Option<Value>,
    /// Stop after this many matches
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<u64>,
    /// Go on where an earlier query stopped: its `next`
    #[arg(long, value_name = "NEXT")]
    after: Option<String>,
    /// Print only the totals
    #[arg(short, long)]
    count: bool,
    /// Print the plan as well
    #[arg(long)]
    explain: bool,
    /// How to search; all give the same answer
    #[arg(long, value_parser = ["auto", "scan", "join", "f-index", "as-index"])]
    strategy: Option<String>,
    #[command(flatten)]
    format: FormatFlag,
    #[command(flatten)]
    connection: Connection,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let request = args.query.request(json!({
        "deliver": args.deliver.name, "from": args.from, "to": args.to, "limit": args.limit,
        "after": args.after, "count": args.count, "explain": args.explain, "strategy": args.strategy,
    }))?;
    let client = Client::new(&args.connection)?;
    let path = format!("{}/query", streams::route(&args.stream));
    let mut answer =
        BufReader::with_capacity(64 << 10, client.open("POST", &path, Some(&request))?);
    let mut output = Output::new(args.format.format);
    let (mut line, mut failure) = (Vec::new(), Value::Null);
    loop {
        line.clear();
        answer
            .read_until(b'\n', &mut line)
            .map_err(|error| client.unreachable(error))?;
        if !line.ends_with(b"\n") {
            output.flush()?;
            return Err(cut_short(&failure));
        }
        // Match frames are most of an answer, and go out without being parsed.
        if !line.starts_with(br#"{"type":"match""#) {
            let frame: Value = serde_json::from_slice(&line)?;
            match frame["type"].as_str() {
                Some("end") => return finish(&args, &frame, &mut output, !failure.is_null()),
                Some("error") => failure = report(frame),
                _ => bail!("the broker sent an unknown frame: {frame}"),
            }
            continue;
        }
        output.frames(&line)?;
        if answer.buffer().is_empty() {
            output.flush()?;
        }
    }
}

fn report(frame: Value) -> Value {
    match frame["seq"].as_u64() {
        Some(seq) => output::error(format_args!(
            "document {seq}: {}",
            Refusal::from_json(&frame)
        )),
        None => output::error(Refusal::from_json(&frame)),
    }
    frame
}

fn cut_short(last_error: &Value) -> anyhow::Error {
    match last_error["next"].as_str() {
        Some(next) => anyhow!("the answer is incomplete; --after {next} goes on from there"),
        None => anyhow!("the answer is incomplete"),
    }
}

fn finish(args: &Args, end: &Value, output: &mut Output, failed: bool) -> anyhow::Result<ExitCode> {
    let number = |key: &str| end[key].as_u64().unwrap_or_default();
    let totals = format!(
        "{} in {} ({:.1?})",
        counted(number("matches"), "match", "matches"),
        counted(number("documents"), "document", "documents"),
        Duration::from_micros(number("micros")),
    );
    match output.format() {
        Format::Json => output.line(end)?.flush()?,
        Format::Pretty => output.line(totals)?.flush()?,
        _ if args.count => output.line(number("matches"))?.flush()?,
        _ => output.flush()?,
    }
    if output.format() != Format::Json {
        if let Some(plan) = end.get("plan") {
            output::note(format_args!("{plan:#}"));
        }
        if let Some(next) = end["next"].as_str() {
            output::note(format_args!("there may be more: add --after {next}"));
        }
    }
    Ok(ExitCode::from(if failed {
        2
    } else {
        u8::from(number("matches") == 0)
    }))
}
