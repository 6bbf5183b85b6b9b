//! Where a stream's windows of keys come from after a start, and how they outlive its segments.

use std::fs;

use bytes::Buf;

use super::Writer;
use crate::log::dedupe::{Dedupe, KeyLists};
use crate::log::embedded::disk::{self, At};
use crate::log::{Result, Seq};

/// The windows as they stood at some record, so that keys outlive their segments.
const KEYS_FILE: &str = "keys";
const KEYS_MAGIC: &[u8; 8] = b"TWIGKEY\n";

impl Writer {
    /// Fills the windows from the keys file and from as many of the newest segments as they need.
    pub(super) fn load_dedupe(&mut self) -> Result<()> {
        if self.dedupe.is_some() {
            return Ok(());
        }
        let capacity = self.shared.options.dedupe_keys;
        let mut dedupe = Dedupe::new(capacity);
        let path = self.folder.join(KEYS_FILE);
        if fs::exists(&path).at(&path)? {
            let (saved, keys) = disk::read_small(&path, KEYS_MAGIC, |mut body| {
                Some((Seq(body.try_get_u64_le().ok()?), KeyLists::take(&mut body)?))
            })?;
            self.keys_saved = saved;
            dedupe.learn(&keys);
        }
        let shelf = self.shelf.read();
        let contents = |index: usize| {
            shelf
                .segment(index)
                .contents(&self.shared.disk, shelf.segment(index + 1).base)
        };
        let (mut found, mut needed) = (self.keys.counts(), Vec::new());
        let unsaved = |&index: &usize| shelf.segment(index + 1).base > self.keys_saved;
        for index in (0..shelf.closed.len()).rev().take_while(unsaved) {
            let counts = match shelf.segment(index).key_counts() {
                Some(counts) => counts,
                None => contents(index)?.keys.counts(),
            };
            if (0..2).any(|kind| counts[kind] > 0 && found[kind] < capacity) {
                needed.push(index);
            }
            found = [found[0] + counts[0], found[1] + counts[1]];
        }
        for index in needed.into_iter().rev() {
            dedupe.learn(&contents(index)?.keys);
        }
        dedupe.learn(&self.keys);
        self.dedupe = Some(dedupe);
        Ok(())
    }

    /// Saves the windows if the oldest `count` segments hold keys that are saved nowhere else.
    pub(super) fn save_keys(&mut self, count: usize) -> Result<()> {
        let (keyed, needed, next) = {
            let shelf = self.shelf.read();
            let keyed = (0..count).any(|index| shelf.segment(index).key_counts() != Some([0, 0]));
            (keyed, shelf.segment(count).base, shelf.next())
        };
        if keyed {
            self.load_dedupe()?;
        }
        if let Some(dedupe) = self
            .dedupe
            .as_ref()
            .filter(|_| keyed && self.keys_saved < needed)
        {
            let mut body = next.0.to_le_bytes().to_vec();
            dedupe.keys().write(&mut body);
            self.shared
                .disk
                .write_small(&self.folder.join(KEYS_FILE), KEYS_MAGIC, &body)?;
            self.keys_saved = next;
        }
        Ok(())
    }
}
