//! Parsed documents for subscribers who are catching up, so that many share one read and parse.
//!
//! The newest documents are kept, up to a budget. Older ones are still found for as long as any
//! subscriber is working on them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::broker::error::Result;
use crate::broker::{BATCH_BYTES, Broker, Numbered, READ_BYTES, take_document, weight};
use crate::log::{Record, Seq, Stream, StreamId, Timestamp};
use crate::xml::Document;

/// A cache that nobody has read for this long is emptied.
const IDLE: Duration = Duration::from_secs(10);

type Place = (StreamId, Seq);

/// Consecutive documents, which the first thread to need them parses.
pub struct Stretch {
    /// The number after the last one's.
    pub end: Seq,
    /// About the memory that they take once parsed.
    pub weight: usize,
    loading: Arc<Loading>,
}

#[derive(Default)]
struct Loading {
    records: OnceCell<Result<Vec<Record>>>,
    documents: OnceLock<Result<Vec<Numbered>>>,
}

impl Stretch {
    fn of_parsed(documents: Vec<Numbered>, from: Seq) -> Self {
        Self {
            end: Seq(from.0 + documents.len() as u64),
            weight: documents.iter().map(|one| weight(&one.document)).sum(),
            loading: Arc::new(Loading {
                records: OnceCell::new(),
                documents: Ok(documents).into(),
            }),
        }
    }

    /// Not for tokio's threads.
    pub fn documents(&self, broker: &Broker, stream: StreamId) -> Result<&[Numbered]> {
        let parse = || {
            let records = self
                .loading
                .records
                .get()
                .and_then(|read| read.as_deref().ok());
            let documents = parse_records(records.unwrap_or_default())?;
            broker.metrics.replay_parses.inc_by(documents.len() as u64);
            broker.cache.keep(stream, &documents);
            Ok(documents)
        };
        let documents = self.loading.documents.get_or_init(parse);
        documents.as_deref().map_err(Clone::clone)
    }
}

/// See the module.
pub struct Cache {
    inner: Mutex<Inner>,
    limit: usize,
}

#[derive(Default)]
struct Inner {
    known: BTreeMap<Place, (Timestamp, Weak<Document>)>,
    kept: VecDeque<(Place, Arc<Document>)>,
    bytes: usize,
    /// Reads that somebody is working on, by where they start.
    loading: HashMap<Place, Weak<Loading>>,
    used: Option<Instant>,
}

impl Cache {
    pub fn new(limit: usize) -> Self {
        Self {
            inner: Mutex::default(),
            limit,
        }
    }

    /// Forgets what nobody holds any more, and everything if nobody is reading.
    pub fn tidy(&self) {
        let inner = &mut *self.inner.lock();
        if inner.used.is_none_or(|used| used.elapsed() > IDLE) {
            (inner.kept, inner.bytes) = (VecDeque::new(), 0);
        }
        inner
            .known
            .retain(|_, (_, document)| document.strong_count() > 0);
        inner
            .loading
            .retain(|_, loading| loading.strong_count() > 0);
    }

    pub(super) fn keep(&self, stream: StreamId, documents: &[Numbered]) {
        let inner = &mut *self.inner.lock();
        for Numbered {
            seq,
            time,
            document,
        } in documents
        {
            inner
                .known
                .insert((stream, *seq), (*time, Arc::downgrade(document)));
            inner.kept.push_back(((stream, *seq), Arc::clone(document)));
            inner.bytes += weight(document);
        }
        // The newest stays even if it is over the budget: somebody is about to ask for it.
        while inner.bytes > self.limit && inner.kept.len() > 1 {
            if let Some((place, document)) = inner.kept.pop_front() {
                inner.bytes -= weight(&document);
                if Arc::strong_count(&document) == 1 {
                    inner.known.remove(&place);
                }
            }
        }
    }

    /// A batch of consecutive documents from `from`, or else the read to wait for.
    fn find(&self, stream: StreamId, from: Seq, end: Seq) -> Result<Vec<Numbered>, Arc<Loading>> {
        let inner = &mut *self.inner.lock();
        inner.used = Some(Instant::now());
        let (mut found, mut bytes) = (Vec::new(), 0);
        for (&(_, seq), (time, document)) in
            inner.known.range((stream, from)..(stream, end.max(from)))
        {
            let follows = seq.0 == from.0 + found.len() as u64 && bytes < BATCH_BYTES;
            let Some(document) = document.upgrade().filter(|_| follows) else {
                break;
            };
            bytes += weight(&document);
            found.push(Numbered {
                seq,
                time: *time,
                document,
            });
        }
        if !found.is_empty() {
            return Ok(found);
        }
        let slot = inner.loading.entry((stream, from)).or_default();
        let loading = slot.upgrade().unwrap_or_default();
        *slot = Arc::downgrade(&loading);
        Err(loading)
    }
}

impl Broker {
    /// Some documents from `from` on, perhaps past `end`. None if `from` is no longer kept.
    pub(super) async fn stretch(
        &self,
        stream: &Stream,
        from: Seq,
        end: Seq,
    ) -> Result<Option<Stretch>> {
        let loading = match self.cache.find(stream.id(), from, end) {
            Ok(found) => return Ok(Some(Stretch::of_parsed(found, from))),
            Err(loading) => loading,
        };
        let bytes = if end == from.next() { 1 } else { READ_BYTES };
        let read = || async { Ok(stream.read(from, bytes).await?) };
        let records = loading.records.get_or_init(read).await;
        let records = records.as_ref().map_err(Clone::clone)?;
        let (Some(first), Some(last)) = (records.first(), records.last()) else {
            return Ok(None);
        };
        let stored: usize = records.iter().map(|record| record.data.len()).sum();
        Ok((first.seq == from).then(|| Stretch {
            end: last.seq.next(),
            weight: stored * (BATCH_BYTES / READ_BYTES) + records.len() * size_of::<Document>(),
            loading: Arc::clone(&loading),
        }))
    }
}

pub(super) fn parse_records(records: &[Record]) -> Result<Vec<Numbered>> {
    let mut document = Document::default();
    let parse = |&Record {
                     seq,
                     time,
                     ref data,
                 }| {
        document.load(data)?;
        Ok(Numbered {
            seq,
            time,
            document: take_document(&mut document),
        })
    };
    records.iter().map(parse).collect()
}
