//! Turns the paths on the command line into a list of inputs, before anything is sent.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;

/// One file or pipe.
pub struct Input {
    /// None for standard input.
    pub path: Option<PathBuf>,
    /// None for a pipe, or whatever else cannot be read twice.
    pub size: Option<u64>,
}

impl Input {
    /// What to call it in a message.
    pub fn name(&self) -> String {
        let path = self.path.as_deref().unwrap_or(Path::new("standard input"));
        path.display().to_string()
    }
}

/// The inputs in order. A folder stands for the files under it, by name, but for hidden ones.
pub fn expand(paths: &[PathBuf]) -> anyhow::Result<Vec<Input>> {
    let mut inputs = Vec::new();
    let standard_input = [PathBuf::from("-")];
    for path in if paths.is_empty() {
        &standard_input
    } else {
        paths
    } {
        if path.as_os_str() == "-" {
            inputs.push(Input {
                path: None,
                size: None,
            });
            continue;
        }
        let about =
            fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?;
        if about.is_dir() {
            walk(path, &mut inputs)?;
        } else {
            let size = about.is_file().then_some(about.len());
            inputs.push(Input {
                path: Some(path.clone()),
                size,
            });
        }
    }
    Ok(inputs)
}

fn walk(folder: &Path, inputs: &mut Vec<Input>) -> anyhow::Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_cached_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        // Links to files are followed; links to folders are not, since they may form a loop.
        if entry.file_type()?.is_dir() {
            walk(&path, inputs)?;
        } else if let Some(about) = fs::metadata(&path).ok().filter(fs::Metadata::is_file) {
            inputs.push(Input {
                path: Some(path),
                size: Some(about.len()),
            });
        }
    }
    Ok(())
}
