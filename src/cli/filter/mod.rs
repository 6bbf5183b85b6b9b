//! `twigwire filter`: the matcher on files and pipes, with no broker.

mod source;
mod workers;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, anyhow};

use super::limit_flags::LimitFlags;
use super::output::{self, FormatFlag, Output};
use super::query_flags::QueryFlags;
use crate::broker::files;
use crate::matcher::{Deliver, Roster, Subscription, check_name};
use crate::query::{Query, QueryLimits};
use crate::xml::{Dtd, Encoding, Limits, ReadOptions, Split};
use source::Source;

const AFTER_HELP: &str = "\
Examples:
  twigwire filter --xpath '//info[severity=\"Extreme\"]' alerts/*.xml
  twigwire filter --split item --keywords '\"flash flood\" -test' --output text feed.xml.gz
  nc feed.example 4000 | twigwire filter --split '*' --skip-bad --subscriptions subscriptions/

Exits with 0 after a match, 1 after none, and 2 after any error.";

/// Match files or standard input against queries, with no broker
#[derive(clap::Args)]
#[command(
    after_help = AFTER_HELP,
    group = clap::ArgGroup::new("language").required(true),
)]
pub struct Args {
    #[command(flatten)]
    query: QueryFlags,
    /// A .toml, .json or .ndjson file of subscriptions, or a folder of them
    #[arg(short, long, value_name = "PATH", group = "language")]
    subscriptions: Option<PathBuf>,
    /// What each match carries, whatever its subscription says [default: fragment]
    #[arg(long, value_parser = deliver, value_name = "fragment|document|path")]
    deliver: Option<Deliver>,
    /// Print only the numbers of documents and matches
    #[arg(short, long)]
    count: bool,
    #[command(flatten)]
    format: FormatFlag,
    /// Threads to match on; the output is the same for any number [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    limits: LimitFlags,
    /// Files of XML documents, plain or gzip; none or - for standard input
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
struct InputFlags {
    /// Take each of these elements as a document: item, item,entry, or * for the root's children
    #[arg(long, value_name = "NAMES")]
    split: Option<Split>,
    /// Refuse the slips that are otherwise repaired
    #[arg(long)]
    strict: bool,
    /// Report a bad document and go on with the next one in the same file
    #[arg(long)]
    skip_bad: bool,
    /// The input's encoding, whatever it declares
    #[arg(long, value_name = "LABEL")]
    encoding: Option<Encoding>,
    /// A local DTD for entities, defaults, IDs and references
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    /// The attributes that are IDs, for graph patterns
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    ids: Vec<String>,
    /// The attributes that refer to IDs, for graph patterns
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    refs: Vec<String>,
}

fn deliver(text: &str) -> Result<Deliver, serde_json::Error> {
    serde_json::from_value(text.into())
}

impl InputFlags {
    fn options(self, limits: Limits) -> anyhow::Result<ReadOptions> {
        let read_dtd = |path: PathBuf| {
            let dtd = || anyhow::Ok(Arc::new(Dtd::parse(&std::fs::read(&path)?)?));
            dtd().with_context(|| path.display().to_string())
        };
        Ok(ReadOptions {
            split: self.split,
            strict: self.strict,
            skip_bad: self.skip_bad,
            encoding: self.encoding,
            dtd: self.dtd.map(read_dtd).transpose()?,
            ids: self.ids,
            refs: self.refs,
            limits,
            ..ReadOptions::default()
        })
    }
}

impl Args {
    fn roster(&self) -> anyhow::Result<Roster> {
        let limits = self.limits.query(QueryLimits::default());
        let mut roster = Roster::new(&limits);
        match &self.subscriptions {
            Some(path) => files::read(path, |next| self.enrol(next, &limits, &mut roster))?,
            None => {
                roster.insert(
                    "query",
                    &self.query.parse(&limits)?,
                    self.deliver.unwrap_or_default(),
                );
            }
        }
        Ok(roster)
    }

    fn enrol(
        &self,
        next: Subscription,
        limits: &QueryLimits,
        roster: &mut Roster,
    ) -> anyhow::Result<()> {
        let Subscription {
            name,
            query: mut spec,
            deliver,
            ..
        } = next;
        check_name("subscription", &name).map_err(anyhow::Error::msg)?;
        for (prefix, uri) in &self.query.ns {
            spec.ns.entry(prefix.clone()).or_insert_with(|| uri.clone());
        }
        let query = Query::parse(&spec, limits).map_err(|error| {
            let caret = spec
                .text_of(&error)
                .map(|text| output::caret(text, error.line, error.column));
            anyhow!(
                "{name}: {error}{}",
                caret.map(|caret| format!("\n{caret}")).unwrap_or_default()
            )
        })?;
        let replaced = roster.insert(&name, &query, self.deliver.unwrap_or(deliver));
        anyhow::ensure!(!replaced, "an earlier subscription is named {name} too");
        Ok(())
    }
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    // It lives until the process ends, which frees a million queries far faster than `drop` does.
    let roster = Box::leak(Box::new(args.roster()?));
    let options = args.input.options(args.limits.input(Limits::default()))?;
    let threads = args.threads.or(std::thread::available_parallelism().ok());
    let threads = threads.map_or(1, NonZeroUsize::get);
    let output = (!args.count).then(|| Output::new(args.format.format));

    let totals = workers::run(roster, Source::new(args.files, options), output, threads)?;
    if args.count {
        let counts =
            serde_json::json!({ "documents": totals.documents, "matches": totals.matches });
        Output::new(None).line(counts)?.flush()?;
    }
    Ok(match (totals.failed, totals.matches) {
        (true, _) => 2,
        (_, 0) => 1,
        _ => 0,
    }
    .into())
}
