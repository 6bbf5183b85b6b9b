//! The thread that turns logs into segments.
//!
//! It runs below live traffic and takes one step for each stream in turn. New documents wait
//! until their stream is quiet or they fill a segment, so a busy stream is indexed just once.

use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use foldhash::HashMap;

use super::catalog::Catalog;
use super::pace::{Pace, Waiting, lower_priority};
use super::{Shared, merge, records};
use crate::index::SegmentBuilder;
use crate::log::{Bounds, LogError, Seq, StreamId};
use crate::xml::{Document, Stored};

/// How often the streams are looked at.
pub const TICK: Duration = Duration::from_millis(100);
/// A stream that has not grown for this long is quiet.
const QUIET: Duration = Duration::from_millis(150);
/// No document waits longer than this for its stream to fall quiet.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// The pause after a failure, and between two looks at the files.
const PAUSE: Duration = Duration::from_secs(2);
/// Indexes can be done without, so they leave the last of the disk to the log.
const RESERVED_BYTES: u64 = 64 << 20;
const NICENESS: i32 = 10;

/// What the thread remembers of a stream.
struct Progress {
    last_seq: Seq,
    grew: Instant,
    /// When its unindexed documents were first seen.
    waiting_since: Option<Instant>,
    next_try: Instant,
    next_audit: Instant,
}

/// Indexes until the archive closes.
pub fn run(shared: &Shared, waiting: Waiting) {
    lower_priority(NICENESS);
    let mut pace = Pace::new(waiting);
    let mut streams: HashMap<StreamId, Progress> = HashMap::default();
    while !shared.closing.is_cancelled() {
        let mut busy = false;
        for catalog in shared.catalogs() {
            let (id, bounds) = (catalog.stream.id(), catalog.stream.bounds());
            if bounds.deleted {
                shared.forget(id);
                streams.remove(&id);
            } else if !shared.closing.is_cancelled() {
                busy |= streams
                    .entry(id)
                    .or_insert_with(Progress::new)
                    .try_step(shared, &catalog, bounds, &mut pace);
            }
        }
        if !busy {
            std::thread::park_timeout(TICK);
        }
    }
}

impl Progress {
    fn new() -> Self {
        let now = Instant::now();
        Self {
            last_seq: Seq(0),
            grew: now,
            waiting_since: None,
            next_try: now,
            next_audit: now,
        }
    }

    /// Does one piece of work, if there is any, and says whether it did.
    fn try_step(
        &mut self,
        shared: &Shared,
        catalog: &Catalog,
        bounds: Bounds,
        pace: &mut Pace,
    ) -> bool {
        if Instant::now() < self.next_try {
            return false;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            self.step(shared, catalog, bounds, pace)
        }));
        outcome.unwrap_or_else(|_| Err(anyhow!("the indexer panicked"))).unwrap_or_else(|cause| {
            if !shared.closing.is_cancelled() && !catalog.stream.bounds().deleted {
                tracing::warn!(stream = catalog.stream.name(), %cause, "cannot index; will retry");
            }
            self.next_try = Instant::now() + PAUSE;
            false
        })
    }

    fn step(
        &mut self,
        shared: &Shared,
        catalog: &Catalog,
        bounds: Bounds,
        pace: &mut Pace,
    ) -> anyhow::Result<bool> {
        let (now, target) = (Instant::now(), shared.options.segment_bytes as u64);
        if bounds.last != self.last_seq {
            (self.last_seq, self.grew) = (bounds.last, now);
        }
        catalog.expire(bounds.first);
        let is_quiet = now - self.grew >= QUIET;
        let next = catalog.indexed_seq().next();
        if next <= bounds.last {
            let seqs = catalog.stretch(next, bounds.last).seqs;
            let average =
                bounds.bytes / (bounds.last.next().0.saturating_sub(bounds.first.0)).max(1);
            let is_full = (bounds.last.next().0 - next.0).saturating_mul(average) >= target;
            let is_overdue = now - *self.waiting_since.get_or_insert(now) >= LONGEST_WAIT;
            if is_quiet || is_full || is_overdue {
                build(shared, catalog, seqs, target, pace)?;
                self.waiting_since = None;
                return Ok(true);
            }
        }
        let fewest = if is_quiet { 4 } else { 8 };
        if let Some(seqs) = worth_merging(catalog, bounds, fewest, target) {
            return build(shared, catalog, seqs, u64::MAX, pace).map(|()| true);
        }
        self.audit(catalog)
    }

    /// Verifies one segment that no query has yet, and now and then sees that all are there.
    fn audit(&mut self, catalog: &Catalog) -> anyhow::Result<bool> {
        let entries = catalog.entries();
        if let Some(entry) = entries.iter().find(|entry| !entry.is_verified()) {
            catalog.check(entry)?;
            return Ok(true);
        }
        if self.next_audit <= Instant::now() {
            self.next_audit = Instant::now() + PAUSE;
            entries
                .iter()
                .try_for_each(|entry| catalog.check(entry).map(drop))?;
        }
        Ok(false)
    }
}

fn worth_merging(
    catalog: &Catalog,
    bounds: Bounds,
    fewest: usize,
    target: u64,
) -> Option<RangeInclusive<Seq>> {
    let entries = catalog.entries();
    entries
        .chunk_by(|a, b| a.last.next() == b.first)
        .find_map(|run| {
            let sizes: Vec<_> = run.iter().map(|entry| entry.xml_bytes).collect();
            let run: &[Arc<_>] = &run[merge::choose(&sizes, fewest, target)?];
            Some(run.first()?.first.max(bounds.first)..=run.last()?.last)
                .filter(|seqs| *seqs.end() <= bounds.last)
        })
}

/// Indexes the first of these documents, and those after it that fit in `most_bytes`.
fn build(
    shared: &Shared,
    catalog: &Catalog,
    seqs: RangeInclusive<Seq>,
    most_bytes: u64,
    pace: &mut Pace,
) -> anyhow::Result<()> {
    ensure!(
        shared
            .log
            .usage()
            .free
            .is_none_or(|free| free > 2 * RESERVED_BYTES),
        "the disk is nearly full"
    );
    let (mut builder, mut document) = (SegmentBuilder::default(), Document::default());
    let (mut taken, mut bytes) = (None::<RangeInclusive<Seq>>, 0);
    for (seq, record) in records::in_order(&catalog.stream, seqs) {
        pace.give_way();
        ensure!(!shared.closing.is_cancelled(), "the archive is closing");
        let size = record.as_ref().map_or(0, |record| record.data.len());
        bytes += size as u64;
        // Retention can overtake the reading, and a segment's documents must be consecutive.
        if taken
            .as_ref()
            .is_some_and(|taken| bytes > most_bytes || taken.end().next() != seq)
        {
            break;
        }
        match record {
            Ok(record) if document.load(&record.data).is_ok() => {
                let time = record.time.0;
                drop(record);
                builder.add(&document, time, Stored::XML_START);
            }
            Ok(record) => builder.add_unindexed(record.time.0, size),
            Err(LogError::Damaged { .. }) => builder.add_unindexed(0, 0),
            Err(error) => return Err(error.into()),
        }
        taken = Some(taken.map_or(seq, |taken| *taken.start())..=seq);
    }
    drop(document);
    let taken = taken.ok_or_else(|| anyhow!("the log no longer has the documents"))?;
    Ok(catalog.publish(builder, taken)?)
}
