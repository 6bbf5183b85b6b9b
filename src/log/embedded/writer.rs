//! Everything that changes one stream's folder: recovery, commits, new segments and retention.
//!
//! The order is always disk first, then the shelf. A failed commit is cut off the file again, and
//! nothing more is written until that cut has been synced.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Buf;
use parking_lot::RwLock;

use super::Shared;
use super::disk::{self, At, damaged};
use super::manifest::Manifest;
use super::segment::{Contents, HEADER, Segment, SegmentFile};
use super::shelf::Shelf;
use crate::log::dedupe::{Dedupe, KeyLists, Plan, any_keyed};
use crate::log::{Appended, LogError, NewRecord, Result, Retention, Seq, Timestamp};

/// Small frames are gathered into writes of this size; larger data is written from where it lies.
const WRITE_BYTES: usize = 256 << 10;
/// Bounds the offsets held in memory when records are tiny.
const SEGMENT_RECORDS: usize = 1 << 18;
/// Retention closes the newest segment early once it has passed this much of it, and over half.
const WORTH_FREEING: u64 = 1 << 20;
/// The windows as they stood at some record, so that keys outlive their segments.
const KEYS_FILE: &str = "keys";
const KEYS_MAGIC: &[u8; 8] = b"TWIGKEY\n";

pub struct Writer {
    shared: Arc<Shared>,
    shelf: Arc<RwLock<Shelf>>,
    pub folder: PathBuf,
    pub manifest: Manifest,
    /// The newest record's time.
    time: Timestamp,
    /// The keys in the newest segment.
    keys: KeyLists,
    /// Loaded when first needed.
    dedupe: Option<Dedupe>,
    /// The keys file covers the records before this, if the windows are loaded.
    keys_saved: Seq,
    /// What a failure left to be finished before the next commit.
    must_cut: bool,
    must_roll: bool,
}

impl Writer {
    /// Opens a stream's folder, after a stop of any kind.
    pub fn open(shared: Arc<Shared>, folder: PathBuf) -> Result<Self> {
        let manifest = Manifest::read(&folder)?;
        let files = disk::tidy(&folder)?.into_iter();
        let mut segments: Vec<_> = files.filter_map(Segment::from_path).collect();
        segments.sort_by_key(|segment| segment.base);
        let newest = segments
            .pop()
            .ok_or_else(|| damaged(&folder, 0, "it has no segment"))?;
        let (Contents { offsets, keys }, time) = newest.recover(&shared.disk)?;
        shared.disk.sync_entry(&newest.path)?;
        let sized = segments.into_iter().map(|segment| {
            let length = fs::metadata(&segment.path).at(&segment.path)?.len();
            Ok((segment, length.saturating_sub(HEADER as u64)))
        });
        let mut shelf = Shelf {
            shared: shared.clone(),
            id: manifest.id,
            closed: sized.collect::<Result<_>>()?,
            newest,
            offsets,
            first: manifest.first,
            bytes: 0,
        };
        let oldest = shelf.segment(0).base;
        if oldest > shelf.first {
            let (folder, first) = (folder.display(), shelf.first);
            tracing::warn!(
                "{folder}: the segments of records {first} to {} are gone",
                oldest.0 - 1
            );
        }
        shelf.first = shelf.first.clamp(oldest, shelf.next());
        shelf.bytes = shelf.bytes_from(shelf.first)?;
        Ok(Self {
            shared,
            shelf: Arc::new(RwLock::new(shelf)),
            folder,
            manifest,
            time,
            keys,
            dedupe: None,
            keys_saved: Seq(0),
            must_cut: false,
            must_roll: false,
        })
    }

    pub fn shelf(&self) -> &Arc<RwLock<Shelf>> {
        &self.shelf
    }

    /// Writes the records that are not duplicates, with one sync, or none of them.
    pub fn commit<'a>(
        &mut self,
        records: impl Iterator<Item = &'a NewRecord> + Clone,
    ) -> Result<Vec<Appended>> {
        if any_keyed(records.clone()) {
            self.load_dedupe()?;
        }
        let (next, time) = (self.shelf.read().next(), Timestamp::now().max(self.time));
        let plan = Plan::new(records, self.dedupe.as_ref(), next, time);
        if plan.fresh.is_empty() {
            return Ok(plan.outcomes);
        }
        let bytes = plan.fresh.iter().map(|(head, _)| head.frame_len()).sum();
        self.shared.disk.check_room(bytes)?;
        self.prepare()?;

        let (file, mut end) = self.tail()?;
        if let Err(cause) = self.write(&file, end, &plan, bytes) {
            self.must_cut = true;
            // If this fails too, the next commit tries again.
            let _ = self.cut();
            return Err(LogError::io(&file.path, cause));
        }
        self.time = time;
        self.keys.extend(&plan.keys);
        if let Some(dedupe) = &mut self.dedupe {
            dedupe.learn(&plan.keys);
        }
        let mut shelf = self.shelf.write();
        shelf.bytes += bytes as u64;
        shelf.offsets.extend(plan.fresh.iter().map(|(head, _)| {
            end += head.frame_len();
            end as u32
        }));
        Ok(plan.outcomes)
    }

    fn tail(&self) -> Result<(Arc<SegmentFile>, usize)> {
        let shelf = self.shelf.read();
        Ok((shelf.file(&shelf.newest)?, shelf.end()))
    }

    fn write(
        &self,
        segment: &SegmentFile,
        mut offset: usize,
        plan: &Plan,
        bytes: usize,
    ) -> std::io::Result<()> {
        let disk = &self.shared.disk;
        let mut write = |bytes: &[u8]| {
            offset += bytes.len();
            disk.write(&segment.file, bytes, offset - bytes.len())
        };
        let mut buffer = Vec::with_capacity(bytes.min(2 * WRITE_BYTES));
        for (head, record) in &plan.fresh {
            head.write(record, &mut buffer);
            let large = record.data.len() >= WRITE_BYTES;
            if !large {
                buffer.extend_from_slice(&record.data);
            }
            if large || buffer.len() >= WRITE_BYTES {
                write(&buffer)?;
                buffer.clear();
            }
            if large {
                write(&record.data)?;
            }
        }
        write(&buffer)?;
        disk.sync(&segment.file)
    }

    /// Removes what a failed commit left. Its pages may never reach the disk, whatever a second
    /// sync says, so they are dropped rather than synced again.
    fn cut(&mut self) -> Result<()> {
        if self.must_cut {
            let (segment, end) = self.tail()?;
            segment.file.set_len(end as u64).at(&segment.path)?;
            self.shared.disk.sync(&segment.file).at(&segment.path)?;
            self.must_cut = false;
        }
        Ok(())
    }

    /// Leaves a newest segment that is sound and has room.
    fn prepare(&mut self) -> Result<()> {
        self.cut()?;
        let mut shelf = self.shelf.upgradable_read();
        let records = shelf.offsets.len() - 1;
        let full = shelf.end() >= self.shared.options.segment_bytes as usize;
        if records == 0 || !(self.must_roll || full || records >= SEGMENT_RECORDS) {
            return Ok(());
        }
        // From here the next segment may exist on disk, so this one must never grow again.
        self.must_roll = true;
        shelf
            .newest
            .write_index(&self.shared.disk, &self.keys, &shelf.offsets)?;
        let segment = Segment::new(&self.folder, shelf.next());
        segment.create(&self.shared.disk, self.time)?;
        shelf.with_upgraded(|shelf| {
            let bytes = (shelf.end() - HEADER) as u64;
            let closed = std::mem::replace(&mut shelf.newest, segment);
            shelf.closed.push_back((closed, bytes));
            shelf.offsets = Contents::empty().offsets;
        });
        self.keys = KeyLists::default();
        self.must_roll = false;
        Ok(())
    }

    /// Fills the windows from the keys file and from as many of the newest segments as they need.
    fn load_dedupe(&mut self) -> Result<()> {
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
    fn save_keys(&mut self, count: usize) -> Result<()> {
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
        self.remove_before(first)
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
