//! The queue in front of each stream's log.
//!
//! A stream has one append under way at a time, and the next takes all the batches that gathered
//! meanwhile. So many publishers share a sync, and a failed batch is never overtaken.

use std::sync::{Arc, Weak};
use std::time::Instant;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::budget::{Budget, Share, Unfinished};
use super::parser::Documents;
use super::report::Tally;
use crate::broker::error::{BrokerError, Result};
use crate::broker::{Broker, Numbered};
use crate::log::{self, LogError, NewRecord};
use crate::xml::Document;

/// One stream may take this part of the budget, so a costly one leaves room for the others.
const STREAM_SHARE: usize = 4;

/// The inlets of all streams, and the budget that they share.
pub struct Intake {
    inlets: Mutex<HashMap<String, Weak<Inlet>>>,
    whole: Budget,
    unfinished: Budget,
    overdraft: Arc<tokio::sync::Mutex<()>>,
    stream_bytes: usize,
}

impl Intake {
    pub fn new(bytes_in_flight: usize) -> Self {
        let half = bytes_in_flight / 2;
        Self {
            inlets: Mutex::default(),
            whole: Budget::new(half),
            unfinished: Budget::new(half),
            overdraft: Arc::default(),
            stream_bytes: half / STREAM_SHARE,
        }
    }

    pub fn in_flight(&self) -> usize {
        self.whole.used() + self.unfinished.used()
    }

    pub(super) fn unfinished(&self) -> Unfinished {
        Unfinished::new(self.unfinished.clone(), Arc::clone(&self.overdraft))
    }

    pub(super) fn inlet(&self, stream: &str) -> Arc<Inlet> {
        let mut inlets = self.inlets.lock();
        if let Some(inlet) = inlets.get(stream).and_then(Weak::upgrade) {
            return inlet;
        }
        let inlet = Arc::new(Inlet {
            stream: stream.to_owned(),
            budgets: [Budget::new(self.stream_bytes), self.whole.clone()],
            waiting: Mutex::new(None),
        });
        inlets.insert(stream.to_owned(), Arc::downgrade(&inlet));
        inlet
    }

    /// Forgets the streams that nobody is publishing to.
    pub fn tidy(&self) {
        self.inlets
            .lock()
            .retain(|_, inlet| inlet.strong_count() > 0);
    }
}

/// Room in the stream's budget and in the broker's.
pub struct Room([Share; 2]);

/// Parsed documents that wait for their numbers.
pub struct Batch {
    documents: Vec<Arc<Document>>,
    records: Vec<NewRecord>,
    queued: Instant,
    tally: Arc<Tally>,
    room: Room,
}

impl Batch {
    pub fn new(documents: Documents, tally: Arc<Tally>, room: Room) -> Self {
        let (documents, records) = documents.into_parts();
        Self {
            documents,
            records,
            queued: Instant::now(),
            tally,
            room,
        }
    }
}

/// Durable documents, still parsed.
pub struct Appended {
    /// In order; other brokers' documents may lie between them.
    pub documents: Vec<Numbered>,
    /// Keeps their room taken and their publisher waiting until they are delivered.
    pub receipt: Arc<dyn Send + Sync>,
}

pub struct Inlet {
    stream: String,
    budgets: [Budget; 2],
    /// `None` while no task is appending.
    waiting: Mutex<Option<Vec<Batch>>>,
}

impl Inlet {
    pub fn stream(&self) -> &str {
        &self.stream
    }

    pub async fn reserve(&self, bytes: usize) -> Room {
        let [own, shared] = &self.budgets;
        Room([own.take(bytes).await, shared.take(bytes).await])
    }

    /// Gives the room up before waiting for more, so that no two wait for each other's.
    pub async fn resize(&self, mut room: Room, bytes: usize) -> Room {
        let mut shares = self.budgets.iter().zip(&mut room.0);
        if shares.all(|(budget, share)| budget.try_resize(share, bytes)) {
            return room;
        }
        drop(room);
        self.reserve(bytes).await
    }

    pub fn queue(self: &Arc<Self>, broker: &Arc<Broker>, batch: Batch) {
        let mut waiting = self.waiting.lock();
        if waiting.is_none() {
            broker
                .tasks
                .spawn(Arc::clone(self).append_all(Arc::clone(broker)));
        }
        waiting.get_or_insert_default().push(batch);
    }

    async fn append_all(self: Arc<Self>, broker: Arc<Broker>) {
        while let Some(mut batches) = self.take_waiting() {
            batches.retain(|batch| !batch.tally.has_failed());
            if batches.is_empty() {
                continue;
            }
            let mut result = self.append(&broker, &mut batches).await;
            if let Err(BrokerError::Log(LogError::Deleted(_))) = result {
                // As any publish after a deletion would, this one starts the stream anew.
                result = self.append(&broker, &mut batches).await;
            }
            if let Err(error) = result {
                tracing::warn!(stream = self.stream, %error, "documents were not stored");
                batches
                    .iter()
                    .for_each(|batch| batch.tally.fail(error.clone()));
            }
        }
    }

    fn take_waiting(&self) -> Option<Vec<Batch>> {
        let mut waiting = self.waiting.lock();
        let batches = waiting.take().filter(|batches| !batches.is_empty())?;
        *waiting = Some(Vec::new());
        Some(batches)
    }

    /// Takes the batches if they are stored.
    async fn append(&self, broker: &Arc<Broker>, batches: &mut Vec<Batch>) -> Result<()> {
        let stream = broker.stream_for_append(&self.stream).await?;
        // Announced first, or the feed would see the log grow and parse these documents again.
        let handover = broker.topics.announce(&stream);
        let records = batches
            .iter()
            .flat_map(|batch| batch.records.iter().cloned());
        let outcomes = stream.append(records.collect()).await?;
        let mut outcomes = &outcomes[..];
        let appended = batches.drain(..).map(|batch| {
            let own = outcomes
                .split_off(..batch.records.len())
                .unwrap_or_default();
            settle(broker, batch, own)
        });
        let appended: Vec<_> = appended.collect();
        if let Some(handover) = handover {
            let _ = handover.send(appended);
        }
        Ok(())
    }
}

fn settle(broker: &Broker, batch: Batch, outcomes: &[log::Appended]) -> Appended {
    batch.tally.record(outcomes);
    let stored = batch
        .documents
        .into_iter()
        .zip(outcomes)
        .filter_map(|(document, outcome)| {
            let log::Appended::Stored { seq, time } = *outcome else {
                return None;
            };
            Some(Numbered {
                seq,
                time,
                document,
            })
        });
    let documents: Vec<_> = stored.collect();
    let bytes = documents
        .iter()
        .map(|numbered| numbered.document.xml().len() as u64);
    let metrics = &broker.metrics;
    metrics.bytes.inc_by(bytes.sum());
    metrics.documents.inc_by(documents.len() as u64);
    metrics
        .duplicates
        .inc_by((outcomes.len() - documents.len()) as u64);
    metrics
        .publish_seconds
        .observe(batch.queued.elapsed().as_secs_f64());
    Appended {
        documents,
        receipt: Arc::new((batch.room, batch.tally)),
    }
}
