//! `twigwire filter`: the matcher on files and pipes, with no broker.

use std::process::ExitCode;

/// Match files or standard input against a query, with no broker
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    query: super::query_flags::QueryFlags,
}

/// Runs the command.
pub fn run(_args: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("filter is not built yet")
}
