//! `twigwire streams`: lists, sets up and deletes streams.

use std::process::ExitCode;

use anyhow::Context;
use serde_json::{Value, json};

use super::client::{Client, Refusal, escape};
use super::manage::Manage;
use super::table::{Column, cell, size};

const EXAMPLES: &str = "\
Examples:
  twigwire streams
  twigwire streams set news --split item --key guid --max-age 30d
  twigwire streams paths news";

/// List, set up and delete streams
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    manage: Manage<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the streams (the default)
    #[command(alias = "ls")]
    List,
    /// Show one stream's settings and index
    #[command(alias = "get")]
    Show { stream: String },
    /// Create a stream, or change the settings given and keep the rest
    #[command(aliases = ["put", "create"])]
    Set {
        stream: String,
        #[command(flatten)]
        changes: Changes,
    },
    /// List the paths that occur in a stream's documents
    Paths { stream: String },
    /// Delete a stream with all its documents
    #[command(aliases = ["rm", "remove"])]
    Delete { stream: String },
}

/// An empty value removes the setting.
#[derive(clap::Args)]
#[command(after_help = "An empty value, as in --split '', removes a setting.")]
struct Changes {
    /// Make each such element a document: item, item,entry or * for the root's children
    #[arg(long, value_name = "NAMES")]
    split: Option<String>,
    /// Refuse the slips that are otherwise repaired
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    strict: Option<bool>,
    /// Drop documents whose value of this XPath was seen before
    #[arg(long, value_name = "XPATH")]
    key: Option<String>,
    /// The attributes that are IDs
    #[arg(long, value_name = "NAMES")]
    ids: Option<String>,
    /// The attributes that refer to IDs
    #[arg(long, value_name = "NAMES")]
    refs: Option<String>,
    /// A DTD for documents that do not carry theirs
    #[arg(long, value_name = "FILE")]
    dtd: Option<String>,
    /// Remove documents older than this, such as 30d
    #[arg(long, value_name = "AGE")]
    max_age: Option<String>,
    /// Remove the oldest documents past this size, such as 50GiB
    #[arg(long, value_name = "SIZE")]
    max_bytes: Option<String>,
}

const STREAM_COLUMNS: &[Column] = &[
    ("STREAM", |stream| cell(&stream["name"])),
    ("FIRST", |stream| cell(&stream["first_seq"])),
    ("LAST", |stream| cell(&stream["last_seq"])),
    ("INDEXED", |stream| cell(&stream["indexed_seq"])),
    ("SIZE", |stream| size(&stream["bytes"])),
    ("SUBSCRIBERS", |stream| cell(&stream["subscribers"])),
];

const PATH_COLUMNS: &[Column] = &[
    ("COUNT", |path| cell(&path["count"])),
    ("PATH", |path| cell(&path["path"])),
];

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (action, client, mut output) = args.manage.open()?;
    match action.unwrap_or(Action::List) {
        Action::List => {
            let streams = &client.get("/v1/streams")?["streams"];
            output.table(
                STREAM_COLUMNS,
                streams,
                "no streams yet; `twigwire publish` makes one",
            )?;
        }
        Action::Show { stream } => output.object(&client.get(&route(&stream))?)?,
        Action::Set { stream, changes } => {
            let settings = changes.applied_to(describe(&client, &stream)?["settings"].clone())?;
            let answer = client.call("PUT", &route(&stream), Some(&settings))?;
            output.done(&format!("{stream}: {}", answer["settings"]), &answer)?;
        }
        Action::Paths { stream } => {
            let paths = &client.get(&format!("{}/paths", route(&stream)))?["paths"];
            output.table(PATH_COLUMNS, paths, "no documents yet")?;
        }
        Action::Delete { stream } => {
            client.call("DELETE", &route(&stream), None)?;
            output.done(&format!("deleted {stream}"), &json!({ "deleted": stream }))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The path of a stream in the API.
pub fn route(stream: &str) -> String {
    format!("/v1/streams/{}", escape(stream))
}

/// A stream as the API describes it. One that does not exist has only empty settings.
pub fn describe(client: &Client, stream: &str) -> anyhow::Result<Value> {
    let is_missing = |refusal: &Refusal| refusal.code == "not_found";
    match client.get(&route(stream)) {
        Err(error) if error.downcast_ref().is_some_and(is_missing) => Ok(json!({ "settings": {} })),
        answer => answer,
    }
}

impl Changes {
    fn applied_to(self, mut settings: Value) -> anyhow::Result<Value> {
        let dtd = match self.dtd {
            Some(file) if !file.is_empty() => {
                let text = std::fs::read_to_string(&file);
                Some(text.with_context(|| format!("cannot read {file}"))?)
            }
            other => other,
        };
        let text = |text: &str| json!(text);
        let list = |names: &str| json!(names.split(',').map(str::trim).collect::<Vec<_>>());
        change(&mut settings, "split", self.split, text);
        change(&mut settings, "key", self.key, text);
        change(&mut settings, "dtd", dtd, text);
        change(&mut settings, "ids", self.ids, list);
        change(&mut settings, "refs", self.refs, list);
        if self.max_age.is_some() || self.max_bytes.is_some() {
            change(&mut settings["retention"], "age", self.max_age, text);
            change(&mut settings["retention"], "bytes", self.max_bytes, text);
        }
        if let Some(strict) = self.strict {
            settings["strict"] = strict.into();
        }
        Ok(settings)
    }
}

fn change(settings: &mut Value, key: &str, given: Option<String>, read: fn(&str) -> Value) {
    match (given.as_deref(), settings.as_object_mut()) {
        (Some(""), Some(settings)) => drop(settings.remove(key)),
        (Some("") | None, _) => {}
        (Some(text), _) => settings[key] = read(text),
    }
}
