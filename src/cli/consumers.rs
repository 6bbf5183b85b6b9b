//! `twigwire consumers`: shows how far behind named consumers are, and forgets them.

use std::process::ExitCode;

use serde_json::json;

use super::client::{escape, parameters};
use super::manage::Manage;
use super::table::{Column, cell};

/// List named consumers with their lag, or forget one
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  twigwire consumers\n  twigwire consumers delete billing")]
pub struct Args {
    #[command(flatten)]
    manage: Manage<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the consumers (the default)
    #[command(alias = "ls")]
    List {
        /// Only those of this stream
        #[arg(short, long)]
        stream: Option<String>,
    },
    /// Forget where a consumer had got to
    #[command(aliases = ["rm", "remove"])]
    Delete {
        consumer: String,
        /// Only its cursor for this subscription
        #[arg(long)]
        name: Option<String>,
    },
}

const COLUMNS: &[Column] = &[
    ("CONSUMER", |row| cell(&row["consumer"])),
    ("SUBSCRIPTION", |row| cell(&row["name"])),
    ("STREAM", |row| cell(&row["stream"])),
    ("ACKED", |row| cell(&row["acked_seq"])),
    ("LAG", |row| cell(&row["lag"])),
    ("CONNECTED", |row| cell(&row["connected"])),
];

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (action, client, mut output) = args.manage.open()?;
    match action.unwrap_or(Action::List { stream: None }) {
        Action::List { stream } => {
            let path = format!(
                "/v1/consumers{}",
                parameters(&[("stream", stream.as_deref())])
            );
            let if_none = "no consumers yet; `twigwire subscribe --consumer NAME` makes one";
            output.table(COLUMNS, &client.get(&path)?["consumers"], if_none)?;
        }
        Action::Delete { consumer, name } => {
            let only = parameters(&[("name", name.as_deref())]);
            client.call(
                "DELETE",
                &format!("/v1/consumers/{}{only}", escape(&consumer)),
                None,
            )?;
            output.done(
                &format!("forgot {consumer}"),
                &json!({ "deleted": consumer }),
            )?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
