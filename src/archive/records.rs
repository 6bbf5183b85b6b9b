//! Reading a stream's log for the archive's threads: in order, or by ranges of single records.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};

use crate::log::{self, LogError, Record, Seq, Stream};

const BATCH_BYTES: usize = 512 << 10;
/// A range is read with its surroundings, as the next is usually near.
const WINDOW: usize = 16 << 10;
/// Records this close together are cheaper to read in batches, once there have been a few.
const NEAR: u64 = 8;

/// The records of a range that are still kept, in order, each with its number. A damaged record
/// is an error in its place; after any other error there is nothing more.
pub fn in_order(
    stream: &Stream,
    seqs: RangeInclusive<Seq>,
) -> impl Iterator<Item = (Seq, log::Result<Record>)> {
    let (mut next, last) = seqs.into_inner();
    let mut batch = VecDeque::new();
    std::iter::from_fn(move || {
        if batch.is_empty() && next <= last {
            let read = |bytes| stream.read_blocking(next, bytes);
            // The damage in a batch may be a later record's.
            let is_damage = |error: &LogError| matches!(error, LogError::Damaged { .. });
            match read(BATCH_BYTES).or_else(|error| {
                if is_damage(&error) {
                    read(0)
                } else {
                    Err(error)
                }
            }) {
                Ok(records) => batch = records.into(),
                Err(error) => {
                    let seq = next.max(stream.bounds().first);
                    next = if is_damage(&error) {
                        seq.next()
                    } else {
                        last.next()
                    };
                    return Some((seq, Err(error)));
                }
            }
        }
        let record: Record = batch.pop_front().filter(|record| record.seq <= last)?;
        next = record.seq.next();
        Some((record.seq, Ok(record)))
    })
}

/// Reads ranges of records, keeping what it last read.
pub struct RangeReader<'s> {
    stream: &'s Stream,
    /// Whether the records being read are small enough to fetch several at once.
    pub small_records: bool,
    /// Consecutive whole records, or a part of one.
    held: Vec<Record>,
    /// Which bytes of each were asked for.
    window: Range<usize>,
    previous: Seq,
    near_in_a_row: u32,
}

impl<'s> RangeReader<'s> {
    pub fn new(stream: &'s Stream) -> Self {
        Self {
            stream,
            small_records: false,
            held: Vec::new(),
            window: 0..0,
            previous: Seq(0),
            near_in_a_row: 0,
        }
    }

    /// Those bytes of a range that the record has; none if it is no longer kept.
    pub fn read(&mut self, seq: Seq, range: Range<usize>) -> log::Result<Option<&[u8]>> {
        self.fetch(seq, &range)?;
        Ok(self.find(seq).map(|record| {
            let end = (range.end - self.window.start).min(record.data.len());
            &record.data[(range.start - self.window.start).min(end)..end]
        }))
    }

    /// A whole record; none if it is no longer kept.
    pub fn record(&mut self, seq: Seq) -> log::Result<Option<Record>> {
        self.fetch(seq, &(0..usize::MAX))?;
        Ok(self.find(seq).cloned())
    }

    /// Whether a range can be read without going to the log.
    pub fn holds(&self, seq: Seq, range: &Range<usize>) -> bool {
        self.find(seq).is_some() && self.window.start <= range.start && range.end <= self.window.end
    }

    fn find(&self, seq: Seq) -> Option<&Record> {
        self.held
            .get(seq.0.checked_sub(self.held.first()?.seq.0)? as usize)
    }

    fn fetch(&mut self, seq: Seq, range: &Range<usize>) -> log::Result<()> {
        if seq != self.previous {
            let is_near = seq.0.wrapping_sub(self.previous.0) <= NEAR;
            self.near_in_a_row = if is_near {
                self.near_in_a_row.saturating_add(1)
            } else {
                0
            };
            self.previous = seq;
        }
        if self.holds(seq, range) {
            return Ok(());
        }
        self.held.clear();
        if self.small_records
            && self.near_in_a_row >= 3
            && let Ok(batch) = self.stream.read_blocking(seq, BATCH_BYTES / 4)
        {
            (self.held, self.window) = (batch, 0..usize::MAX);
            return Ok(());
        }
        let end = range
            .end
            .checked_next_multiple_of(WINDOW)
            .unwrap_or(usize::MAX);
        self.window = range.start / WINDOW * WINDOW..end;
        self.held
            .extend(self.stream.slice_blocking(seq, self.window.clone())?);
        Ok(())
    }
}
