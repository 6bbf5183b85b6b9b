//! The commands, and the client they use.
//!
//! Every command returns its exit code or an error; errors are printed here, once, and exit
//! with 2. Only the commands that need an async runtime start one.

mod export;
mod filter;
mod output;
mod query_flags;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Filter XML streams against keyword, XPath and graph subscriptions.
#[derive(Parser)]
#[command(name = "twigwire", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Filter(filter::Args),
    Export(export::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(twigwire completions bash)")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

/// Runs the `twigwire` command with this process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Filter(args) => filter::run(args),
        Command::Export(args) => export::run(args),
        Command::Completions { shell } => completions(shell),
    };
    outcome.unwrap_or_else(|error| {
        if output::is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        output::error(format_args!("{error:#}"));
        ExitCode::from(2)
    })
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    // Into memory first: the generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "twigwire", &mut script);
    output::Output::new(None).write(&script)?.flush()?;
    Ok(ExitCode::SUCCESS)
}
