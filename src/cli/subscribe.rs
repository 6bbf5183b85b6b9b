//! `twigwire subscribe`: prints matches as they arrive, across disconnections.
//!
//! After reconnecting it asks for the first document that it has not printed in full, and skips
//! the frames of that document that it has. A consumer acknowledges only what has been written out.

use std::collections::HashMap;
use std::process::ExitCode;

use anyhow::{bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{Client, Connection, Refusal, Retry, RetryFlag, Socket};
use super::output::{self, Format, FormatFlag, Output};
use super::query_flags::{DeliverFlag, QueryFlags, position};
use super::streams;

const EXAMPLES: &str = "\
Examples:
  twigwire subscribe floods
  twigwire subscribe 'team.*' --stream alerts --from start
  twigwire subscribe --stream news --keywords 'title:storm' --output text
  twigwire subscribe floods --consumer billing | ./bill";

/// Print matches as they arrive, reconnecting and resuming as needed
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("language"))]
pub struct Args {
    /// A registered subscription, or a prefix such as 'team.*'
    #[arg(required_unless_present = "language")]
    name: Option<String>,
    /// The stream, for a prefix or a query of your own
    #[arg(short, long)]
    stream: Option<String>,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    deliver: DeliverFlag,
    /// Begin in the past: start, a seq or an RFC 3339 time
    #[arg(long, value_name = "WHERE", value_parser = position)]
    from: Option<Value>,
    /// Acknowledge what is printed under this name, and resume from there next time
    #[arg(long, value_name = "NAME")]
    consumer: Option<String>,
    /// Exit after this many matching documents
    #[arg(short = 'n', long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    #[command(flatten)]
    format: FormatFlag,
    #[command(flatten)]
    retry: RetryFlag,
    #[command(flatten)]
    connection: Connection,
}

/// What this command needs to know of any frame.
#[derive(Deserialize, Default)]
#[serde(default)]
struct Frame {
    r#type: String,
    subscription: String,
    stream: String,
    seq: Option<u64>,
    next_seq: Option<u64>,
    to: Option<u64>,
    more: bool,
    last: bool,
}

/// How far the output has got.
#[derive(Default)]
struct Progress {
    /// The first document not yet printed in full.
    next: Option<u64>,
    /// The newest document known to have existed.
    newest: u64,
    /// For each subscription, how many frames of that document were printed, and how many have
    /// come on this connection.
    frames: HashMap<String, (u64, u64)>,
}

impl Progress {
    /// Whether a frame is new, in which case it is taken to be printed.
    fn admit(&mut self, subscription: &str, seq: u64) -> bool {
        if self.next.is_some_and(|next| seq < next) {
            return false;
        }
        self.advance(seq);
        self.newest = seq;
        let (printed, received) = self.frames.entry(subscription.to_owned()).or_default();
        *received += 1;
        let is_new = received > printed;
        *printed = (*received).max(*printed);
        is_new
    }

    fn advance(&mut self, seq: u64) {
        if self.next.is_none_or(|next| next < seq) {
            self.next = Some(seq);
            self.frames.clear();
        }
    }

    fn reconnected(&mut self) {
        self.frames
            .values_mut()
            .for_each(|(_, received)| *received = 0);
    }
}

struct Subscriber {
    request: Value,
    name: String,
    /// Known from the first `subscribed` on.
    stream: String,
    progress: Progress,
    documents_left: Option<u64>,
    output: Output,
    retry: Retry,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let name = args.name.unwrap_or_else(|| "query".to_owned());
    let needs_stream = args.query.is_given() || name.ends_with('*');
    ensure!(
        args.stream.is_some() || !needs_stream,
        "a query or a prefix needs --stream"
    );
    let request = args.query.request(json!({
        "op": "subscribe", "name": name, "stream": args.stream, "deliver": args.deliver.name,
        "from": args.from, "consumer": args.consumer,
    }))?;
    let client = Client::new(&args.connection)?;
    let mut subscriber = Subscriber {
        request,
        name,
        stream: String::new(),
        progress: Progress::default(),
        documents_left: args.limit,
        output: Output::new(args.format.format),
        retry: Retry::new(args.retry),
    };
    while let Err(error) = subscriber.follow(&client) {
        subscriber.retry.pause(error)?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Subscriber {
    /// One connection's worth, until `--limit` or an error.
    fn follow(&mut self, client: &Client) -> anyhow::Result<()> {
        let mut socket = client.socket()?;
        if self.progress.newest > 0 && self.last_seq(client)? < self.progress.newest {
            self.start_again();
        }
        if let Some(next) = self.progress.next {
            self.request["from"] = next.into();
        }
        self.progress.reconnected();
        socket.send(&self.request)?;
        while self.documents_left != Some(0) {
            let text = socket.receive()?;
            let frame: Frame = serde_json::from_str(&text)?;
            match (frame.r#type.as_str(), frame.seq) {
                ("match", Some(seq)) => self.print(&frame, seq, &text, &mut socket)?,
                _ => self.heed(&frame, &serde_json::from_str(&text)?)?,
            }
        }
        socket.close();
        Ok(())
    }

    fn last_seq(&self, client: &Client) -> anyhow::Result<u64> {
        let stream = streams::describe(client, &self.stream)?;
        Ok(stream["last_seq"].as_u64().unwrap_or_default())
    }

    fn start_again(&mut self) {
        output::warning("the stream was deleted, so its numbers start again");
        self.progress = Progress::default();
        self.progress.advance(1);
    }

    fn print(
        &mut self,
        frame: &Frame,
        seq: u64,
        text: &str,
        socket: &mut Socket,
    ) -> anyhow::Result<()> {
        if self.progress.admit(&frame.subscription, seq) {
            self.output.frames(format!("{text}\n").as_bytes())?;
            self.output.flush()?;
        }
        let ends_document = if self.name.ends_with('*') {
            frame.last
        } else {
            !frame.more
        };
        if !ends_document {
            return Ok(());
        }
        if self.progress.next == Some(seq) {
            self.progress.advance(seq + 1);
            self.documents_left = self.documents_left.map(|left| left - 1);
        }
        if self.request.get("consumer").is_some() {
            socket.send(&json!({ "op": "ack", "name": self.name, "seq": seq }))?;
        }
        Ok(())
    }

    /// Acts on a frame that is not a match.
    fn heed(&mut self, frame: &Frame, whole: &Value) -> anyhow::Result<()> {
        match (frame.r#type.as_str(), frame.seq) {
            ("subscribed", _) => {
                self.retry.succeeded();
                if self.progress.next.is_none() && self.output.format() == Format::Pretty {
                    output::note(format_args!("waiting for matches of {}", self.name));
                }
                if self.request.get("from").is_none() {
                    self.progress.newest = frame.next_seq.unwrap_or(1).saturating_sub(1);
                }
                self.progress.next = self.progress.next.or(frame.next_seq);
                self.stream.clone_from(&frame.stream);
            }
            ("live", _) => self.progress.advance(frame.next_seq.unwrap_or_default()),
            ("reset", _) => self.start_again(),
            ("gap", _) => {
                let (from, to) = (&whole["from"], frame.to.unwrap_or_default());
                output::warning(format_args!(
                    "documents {from} to {to} are no longer stored"
                ));
                self.progress.advance(to + 1);
            }
            ("error", Some(seq)) => {
                output::warning(format_args!(
                    "document {seq}: {}",
                    Refusal::from_json(whole)
                ));
            }
            ("error", None) => return Err(Refusal::from_json(whole).into()),
            ("unsubscribed", _) => {
                let reason = whole["reason"]
                    .as_str()
                    .unwrap_or("ended")
                    .replace('_', " ");
                bail!("the broker ended subscription {}: {reason}", self.name);
            }
            _ => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_cut_off_between_frames_is_completed_without_repeats() {
        let mut progress = Progress::default();
        assert!(progress.admit("a", 7) && progress.admit("a", 7) && progress.admit("b", 7));
        progress.reconnected();
        let again = [
            ("a", 6),
            ("b", 7),
            ("a", 7),
            ("a", 7),
            ("b", 7),
            ("c", 7),
            ("a", 8),
        ];
        let printed = again.map(|(name, seq)| progress.admit(name, seq));
        assert_eq!(printed, [false, false, false, false, true, true, true]);
    }
}
