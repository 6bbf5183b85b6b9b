//! `twigwire export`: a stream's history as tables.

use std::process::ExitCode;

/// Export a stream's history
#[derive(clap::Args)]
pub struct Args {}

/// Runs the command.
pub fn run(_args: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("export is not built yet")
}
