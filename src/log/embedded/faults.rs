//! Write and sync failures on demand, for tests.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

/// Counts a disk's writes and syncs, and fails the chosen ones.
#[derive(Default)]
pub struct Faults {
    pub steps: AtomicUsize,
    pub syncs: AtomicUsize,
    failing: Mutex<Option<(std::ops::Range<usize>, io::ErrorKind)>>,
}

impl Faults {
    /// Lets `after` more steps pass, then fails `count` of them.
    pub fn fail(&self, after: usize, count: usize, kind: io::ErrorKind) {
        let start = self.steps.load(SeqCst) + after;
        *self.failing.lock() = Some((start..start.saturating_add(count), kind));
    }

    pub fn heal(&self) {
        *self.failing.lock() = None;
    }

    fn step(&self) -> io::Result<()> {
        let step = self.steps.fetch_add(1, SeqCst);
        match &*self.failing.lock() {
            Some((steps, kind)) if steps.contains(&step) => Err((*kind).into()),
            _ => Ok(()),
        }
    }

    /// A failing write leaves most of its bytes behind, as a real one may.
    pub fn on_write(&self, file: &File, bytes: &[u8], offset: usize) -> io::Result<()> {
        self.step().or_else(|error| {
            file.write_all_at(&bytes[..bytes.len() * 3 / 4], offset as u64)?;
            Err(error)
        })
    }

    pub fn on_sync(&self) -> io::Result<()> {
        self.syncs.fetch_add(1, SeqCst);
        self.step()
    }
}
