//! A loop over a DOM XPath engine: `xpath_loop.cpp`, compiled against the system's pugixml.

use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::task::{Outcome, Task};

pub fn run(task: &Task<'_>) -> Result<Outcome> {
    let program = task.folder.join("xpath_loop");
    if !program.exists() {
        let source = task.write("xpath_loop.cpp", include_str!("xpath_loop.cpp"))?;
        let mut compiler = Command::new("c++");
        compiler
            .args(["-O2", "-o"])
            .args([&program, &source])
            .arg("-lpugixml");
        ensure!(
            compiler.status().context("c++")?.success(),
            "cannot compile against pugixml"
        );
    }
    let output = Command::new(program)
        .args([task.write_queries()?, task.write_documents()?])
        .output()?;
    ensure!(output.status.success(), "the pugixml loop failed");
    let mut lines = str::from_utf8(&output.stdout)?.lines();
    let seconds = lines.next_back().context("no time")?.parse()?;
    Outcome::from_lines(seconds, lines)
}
