//! `twigwire subscriptions`: lists, adds and removes registered subscriptions.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde_json::{Value, json};

use super::client::{Client, escape, parameters};
use super::manage::Manage;
use super::output::Output;
use super::query_flags::{DeliverFlag, QueryFlags};
use super::table::{Column, cell, counted};
use crate::broker::files;
use crate::matcher::{Subscription, check_name};
use crate::query::{Query, QueryLimits};

const EXAMPLES: &str = "\
Examples:
  twigwire subscriptions add floods --stream alerts --keywords '\"flash flood\" -test'
  twigwire subscriptions list --prefix team.
  twigwire subscriptions import subscriptions/";

/// List, add and remove subscriptions
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    manage: Manage<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the subscriptions (the default)
    #[command(alias = "ls")]
    List(Selection),
    /// Show one subscription
    #[command(alias = "get")]
    Show { name: String },
    /// Add a subscription, or replace the one of that name
    #[command(aliases = ["put", "set", "create"], group = clap::ArgGroup::new("language").required(true))]
    Add {
        name: String,
        /// The stream to watch
        #[arg(short, long)]
        stream: String,
        #[command(flatten)]
        query: QueryFlags,
        #[command(flatten)]
        deliver: DeliverFlag,
    },
    /// Add or replace all that a .toml, .json or .ndjson file, or a folder of them, defines
    Import { path: PathBuf },
    /// Remove subscriptions
    #[command(aliases = ["rm", "delete"])]
    Remove {
        #[arg(required = true)]
        names: Vec<String>,
    },
}

#[derive(clap::Args, Default)]
struct Selection {
    /// Only those of this stream
    #[arg(short, long)]
    stream: Option<String>,
    /// Only those whose name starts so
    #[arg(long)]
    prefix: Option<String>,
}

const COLUMNS: &[Column] = &[
    ("NAME", |row| cell(&row["name"])),
    ("STREAM", |row| cell(&row["stream"])),
    ("SOURCE", |row| cell(&row["source"])),
    ("EVALUATION", |row| cell(&row["evaluation"])),
    ("QUERY", |row| {
        let given = ["xpath", "keywords", "graph", "within"].into_iter();
        let given = given.filter_map(|key| Some(format!("{key} {}", cell(row.get(key)?))));
        given.collect::<Vec<_>>().join(" ")
    }),
];

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (action, client, mut output) = args.manage.open()?;
    let route = |name: &str| format!("/v1/subscriptions/{}", escape(name));
    match action.unwrap_or(Action::List(Selection::default())) {
        Action::List(selection) => list(&client, &selection, &mut output)?,
        Action::Show { name } => output.object(&client.get(&route(&name))?)?,
        Action::Add {
            name,
            stream,
            query,
            deliver,
        } => {
            let body = query.request(json!({ "stream": stream, "deliver": deliver.name }))?;
            let answer = client.call("PUT", &route(&name), Some(&body))?;
            let words = format!("saved {name}; `twigwire subscribe {name}` shows its matches");
            output.done(&words, &answer)?;
        }
        Action::Import { path } => import(&client, &path, &mut output)?,
        Action::Remove { names } => {
            for name in names {
                client.call("DELETE", &route(&name), None)?;
                output.done(&format!("removed {name}"), &json!({ "deleted": name }))?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn list(client: &Client, selection: &Selection, output: &mut Output) -> anyhow::Result<()> {
    let mut page = Value::Null;
    loop {
        let parameters = parameters(&[
            ("stream", selection.stream.as_deref()),
            ("prefix", selection.prefix.as_deref()),
            ("after", page["next"].as_str()),
            ("limit", Some("10000")),
        ]);
        page = client.get(&format!("/v1/subscriptions{parameters}"))?;
        let if_none = "no subscriptions; `twigwire subscriptions add` makes one";
        output.table(COLUMNS, &page["subscriptions"], if_none)?;
        if page["next"].is_null() {
            return Ok(());
        }
    }
}

/// Finds what the broker would refuse in a subscription.
pub fn check(subscription: &Subscription, limits: &QueryLimits) -> anyhow::Result<()> {
    check_name("subscription", &subscription.name).map_err(anyhow::Error::msg)?;
    check_name("stream", &subscription.stream).map_err(anyhow::Error::msg)?;
    Query::parse(&subscription.query, limits)?;
    Ok(())
}

fn import(client: &Client, path: &Path, output: &mut Output) -> anyhow::Result<()> {
    let mut lines = Vec::new();
    // Checked here, where a fault can be given its file and line.
    files::read(path, |subscription| {
        check(&subscription, &QueryLimits::WIDEST)?;
        serde_json::to_writer(&mut lines, &subscription)?;
        lines.push(b'\n');
        anyhow::Ok(())
    })?;
    let answer = client.post(
        "/v1/subscriptions",
        &[("Content-Type", "application/x-ndjson")],
        lines,
    )?;
    let accepted = answer["accepted"].as_u64().unwrap_or_default();
    let saved = counted(accepted, "subscription", "subscriptions");
    Ok(output.done(
        &format!("saved {saved}, {} of them new", cell(&answer["created"])),
        &answer,
    )?)
}
