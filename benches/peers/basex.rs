//! BaseX as a batch filter: load the documents with value indexes, then run each query once.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::task::{Outcome, Task};

const SCRIPT: &str = "CREATE DB bench documents
XQUERY for $query at $number in file:read-text-lines('queries.txt') \
for $node in xquery:eval('collection(\"bench\")' || $query) \
return substring-before(db:path($node), '.') || ' ' || ($number - 1) || ' 1'";

/// BaseX speaks a later XPath, in which comparing text with a number, or `contains` on several
/// nodes, is an error.
pub fn means_the_same(query: &str) -> bool {
    !query.contains(['<', '>', '('])
}

/// The time that BaseX takes to start is measured apart, and left out.
pub fn run(task: &Task<'_>) -> Result<Outcome> {
    std::fs::create_dir_all(task.folder.join("documents"))?;
    for (number, xml) in task.documents.iter().enumerate() {
        task.write(&format!("documents/{number}.xml"), xml)?;
    }
    task.write_queries()?;
    let (starting, _) = basex(task, "XQUERY 1")?;
    let (seconds, output) = basex(task, SCRIPT)?;
    Outcome::from_lines(seconds - starting, output.lines())
}

fn basex(task: &Task<'_>, script: &str) -> Result<(f64, String)> {
    let mut command = Command::new("basex");
    command
        .arg(task.write("script.bxs", script)?)
        .current_dir(task.folder);
    // Before version 10, BaseX trims text unless it is told not to.
    command.env(
        "JAVA_ARGS",
        format!(
            "-Dorg.basex.CHOP=false -Dorg.basex.path={}/",
            task.folder.display()
        ),
    );
    let start = Instant::now();
    let output = command.output().context("basex")?;
    ensure!(
        output.status.success(),
        "BaseX said {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok((
        start.elapsed().as_secs_f64(),
        String::from_utf8(output.stdout)?,
    ))
}
