//! Retention: the first record moves exactly, and files go when that frees enough.

use super::Writer;
use crate::log::embedded::segment::{HEADER, Segment};
use crate::log::frame::Source;
use crate::log::{LogError, Result, Retention, Seq, Timestamp};

/// Retention closes the newest segment early once it has passed this much of it, and over half.
const WORTH_FREEING: u64 = 1 << 20;

impl Writer {
    /// Moves the first record forward, and removes the segments that it has left behind.
    pub fn trim(&mut self, retention: Retention) -> Result<()> {
        let mut shelf = self.shelf.upgradable_read();
        let mut first = shelf.first;
        if let Some(age) = retention.age {
            first = shelf.seq_at(Timestamp::now().minus(age))?;
        }
        if let Some(limit) = retention.bytes.filter(|&limit| shelf.bytes > limit) {
            let fitting = shelf.search(|seq| Ok(shelf.bytes_from(seq)? <= limit))?;
            first = first.max(fitting.min(shelf.next().previous()));
        }
        if first > shelf.first {
            let bytes = shelf.bytes_from(first)?;
            self.manifest.first = first;
            unless_full(self.manifest.write(&self.shared.disk, &self.folder))?;
            shelf.with_upgraded(|shelf| (shelf.first, shelf.bytes) = (first, bytes));
        }
        let kept = shelf.bytes;
        let passed = ((shelf.end() - HEADER) as u64).saturating_sub(kept);
        drop(shelf);
        if passed > 0 && (kept == 0 || passed >= kept.max(WORTH_FREEING)) {
            self.must_roll = true;
            unless_full(self.prepare())?;
        }
        unless_full(self.split_at_first())?;
        self.remove_before(first)
    }

    /// Copies what is kept of a closed segment to a new one, if that frees several times as much as
    /// the whole stream takes. So a limit that is lowered holds on disk at once.
    fn split_at_first(&mut self) -> Result<()> {
        let mut shelf = self.shelf.upgradable_read();
        let (first, index) = (shelf.first, shelf.index_of(shelf.first));
        let worth = WORTH_FREEING.max(3 * shelf.bytes);
        if shelf
            .closed
            .get(index)
            .is_none_or(|&(_, bytes)| bytes < worth)
        {
            return Ok(());
        }
        let (file, kept) = shelf.locate(first, usize::MAX)?;
        if ((kept.start - HEADER) as u64) < worth {
            return Ok(());
        }
        let segment = Segment::new(&self.folder, first);
        let (disk, time) = (&self.shared.disk, file.head(kept.start, first)?.time);
        let frames = file.fetch(kept)?;
        let made = segment
            .create(disk, time, &frames)
            .and_then(|()| segment.rebuild(disk));
        if made.is_err() {
            return made.and(segment.remove()).map(drop);
        }
        shelf.with_upgraded(|shelf| {
            shelf
                .closed
                .insert(index + 1, (segment, frames.len() as u64))
        });
        Ok(())
    }

    fn remove_before(&mut self, first: Seq) -> Result<()> {
        let count = self.shelf.read().index_of(first);
        unless_full(self.save_keys(count))?;
        for _ in 0..count {
            let Some((segment, _)) = self.shelf.write().closed.pop_front() else {
                break;
            };
            self.shelf.read().forget(&segment);
            segment.remove()?;
        }
        Ok(())
    }
}

/// Retention is how a full disk gets room again, so it goes on without its bookkeeping.
fn unless_full(result: Result<()>) -> Result<()> {
    match result {
        Err(error @ LogError::Full(_)) => {
            tracing::warn!("retention cannot record its progress: {error}");
            Ok(())
        }
        result => result,
    }
}
