//! The commands, and the client they use.

use std::process::ExitCode;

/// Runs the `twigwire` command with this process's arguments.
pub fn main() -> ExitCode {
    ExitCode::from(2)
}
