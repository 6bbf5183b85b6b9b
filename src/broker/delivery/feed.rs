//! Follows one stream in `seq` order, matches its documents and hands out the frames.
//!
//! Documents are matched after they have their numbers, so a subscription that arrives in between
//! cannot miss one. Those published here come still parsed; other brokers' are read from the log.
//! Batches are matched on all threads at once and delivered in order.

use std::pin::pin;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Instant;

use async_stream::stream;
use futures_util::stream::{Stream as Flow, StreamExt};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::cache::parse_records;
use super::render::{self, Written};
use super::routes::Routes;
use super::topic::Topic;
use crate::broker::publish::Appended;
use crate::broker::{BATCH_BYTES, Broker, Numbered, READ_BYTES, weight};
use crate::log::{Record, Seq, Stream};

/// Less than a whole batch, so that a burst of small ones still reaches several threads.
const GATHERED_BYTES: usize = BATCH_BYTES / 4;

/// Takes the documents of an append that was announced. Dropping it says that the append failed.
pub type Handover = oneshot::Sender<Vec<Appended>>;
type Announcement = oneshot::Receiver<Vec<Appended>>;

/// See the module.
pub struct Feed {
    pub broker: Arc<Broker>,
    pub stream: Stream,
    pub routes: Arc<Routes>,
    /// How many subscribers take its frames.
    pub listeners: AtomicUsize,
    /// How many read the log.
    pub readers: AtomicUsize,
    topic: Weak<Topic>,
    /// The first document that has not been given to a matching thread.
    unmatched: AtomicU64,
    /// Bounded by the budget for bytes in flight.
    announcements: mpsc::UnboundedSender<Announcement>,
}

/// Consecutive documents.
enum Batch {
    Parsed(Vec<Numbered>, Arc<dyn Send + Sync>),
    Stored(Vec<Record>),
    /// Nobody was listening, or they could not be read: the feed leaves them to the subscribers.
    Passed,
}

/// What came of a [`Batch`].
struct Matched {
    first: Seq,
    started: Instant,
    /// `None` if it was not matched.
    written: Option<Vec<Written>>,
    _receipt: Option<Arc<dyn Send + Sync>>,
}

impl Feed {
    /// Follows the stream from its present end until the guard is dropped.
    pub fn start(
        broker: &Arc<Broker>,
        topic: &Arc<Topic>,
        stream: Stream,
    ) -> (Arc<Self>, DropGuard) {
        let (announcements, announced) = mpsc::unbounded_channel();
        let feed = Arc::new(Self {
            broker: Arc::clone(broker),
            unmatched: AtomicU64::new(stream.bounds().last.next().0),
            stream,
            routes: Arc::clone(&topic.routes),
            listeners: AtomicUsize::new(0),
            readers: AtomicUsize::new(0),
            topic: Arc::downgrade(topic),
            announcements,
        });
        let stop = CancellationToken::new();
        tokio::spawn(
            stop.clone()
                .run_until_cancelled_owned(Arc::clone(&feed).run(announced)),
        );
        (feed, stop.drop_guard())
    }

    pub fn unmatched(&self) -> Seq {
        Seq(self.unmatched.load(SeqCst))
    }

    pub fn announce(&self) -> Option<Handover> {
        let (handover, documents) = oneshot::channel();
        self.announcements.send(documents).ok().map(|()| handover)
    }

    fn is_heard(&self) -> bool {
        self.listeners.load(SeqCst) > 0
    }

    async fn run(self: Arc<Self>, announced: mpsc::UnboundedReceiver<Announcement>) {
        // Enough that no thread idles behind one slow batch.
        let at_once = 3 * self.broker.workers.threads();
        let batches = self
            .batches(announced)
            .map(|(first, batch)| self.matching(first, batch));
        let mut matched = pin!(batches.buffered(at_once));
        while let Some(matched) = matched.next().await {
            self.deliver(matched);
        }
    }

    /// Every document from here on, once and in order, with the number that each batch starts at.
    fn batches(
        &self,
        mut announced: mpsc::UnboundedReceiver<Announcement>,
    ) -> impl Flow<Item = (Seq, Batch)> {
        let mut bounds = self.stream.watch();
        stream! {
            loop {
                // An append is announced before it can show in the bounds, so look in this order.
                let last = bounds.borrow_and_update().last;
                let announcement = match announced.try_recv() {
                    Ok(announcement) => announcement,
                    Err(_) if self.unmatched() <= last => {
                        yield self.read(last.next()).await;
                        continue;
                    }
                    Err(_) => tokio::select! {
                        Some(announcement) = announced.recv() => announcement,
                        Ok(()) = bounds.changed() => continue,
                        else => return,
                    },
                };
                for (mut documents, receipt) in gather(announcement.await.unwrap_or_default()) {
                    documents.retain(|document| document.seq >= self.unmatched());
                    for run in runs(documents) {
                        let first = run[0].seq;
                        while self.unmatched() < first {
                            yield self.read(first).await;
                        }
                        self.unmatched.store(first.0 + run.len() as u64, SeqCst);
                        yield (first, Batch::Parsed(run, Arc::clone(&receipt)));
                    }
                }
            }
        }
    }

    /// Takes the next documents from the log, stopping before `end`.
    async fn read(&self, end: Seq) -> (Seq, Batch) {
        let first = self.unmatched();
        let mut records = Vec::new();
        if self.is_heard() {
            records = self
                .stream
                .read(first, READ_BYTES)
                .await
                .unwrap_or_default();
            records.retain(|record| record.seq < end);
        }
        let (next, batch) = match records.first() {
            Some(record) if record.seq == first => {
                (first.0 + records.len() as u64, Batch::Stored(records))
            }
            _ => (end.0, Batch::Passed),
        };
        self.unmatched.store(next, SeqCst);
        (first, batch)
    }

    fn matching(
        self: &Arc<Self>,
        first: Seq,
        batch: Batch,
    ) -> impl Future<Output = Matched> + use<> {
        let (feed, started) = (Arc::clone(self), Instant::now());
        let receipt = match &batch {
            Batch::Parsed(_, receipt) => Some(Arc::clone(receipt)),
            _ => None,
        };
        let job = self.broker.workers.run(move || feed.match_batch(batch));
        async move {
            Matched {
                first,
                started,
                written: job.await.ok().flatten(),
                _receipt: receipt,
            }
        }
    }

    fn match_batch(&self, batch: Batch) -> Option<Vec<Written>> {
        let documents = match batch {
            Batch::Parsed(documents, _) => documents,
            Batch::Stored(records) => parse_records(&records).ok()?,
            Batch::Passed => return None,
        };
        let written = if self.is_heard() {
            render::live(self, &documents)
        } else {
            Vec::new()
        };
        if self.readers.load(SeqCst) > 0
            || written.iter().any(|written| written.stopped_at.is_some())
        {
            self.broker.cache.keep(self.stream.id(), &documents);
        }
        Some(written)
    }

    fn deliver(self: &Arc<Self>, matched: Matched) {
        let Some(written) = &matched.written else {
            for channel in self
                .topic
                .upgrade()
                .iter()
                .flat_map(|topic| topic.all_channels())
            {
                channel.each_member(|member| member.offer(self, None, Some(matched.first)));
            }
            return;
        };
        for Written {
            channel,
            frames,
            stopped_at,
        } in written
        {
            channel.each_member(|member| member.offer(self, Some(frames), *stopped_at));
        }
        self.broker
            .metrics
            .delivery_seconds
            .observe(matched.started.elapsed().as_secs_f64());
    }
}

/// Joins small batches, as of publishers who send a document at a time, to share a hand-over.
fn gather(appended: Vec<Appended>) -> Vec<(Vec<Numbered>, Arc<dyn Send + Sync>)> {
    let (mut gathered, mut bytes) = (Vec::<(Vec<_>, Vec<_>)>::new(), 0);
    for Appended { documents, receipt } in appended {
        let own: usize = documents.iter().map(|one| weight(&one.document)).sum();
        bytes += own;
        match gathered.last_mut().filter(|_| bytes <= GATHERED_BYTES) {
            Some((all, receipts)) => {
                all.extend(documents);
                receipts.push(receipt);
            }
            None => {
                gathered.push((documents, vec![receipt]));
                bytes = own;
            }
        }
    }
    let shared = |(documents, receipts)| (documents, Arc::new(receipts) as _);
    gathered.into_iter().map(shared).collect()
}

/// Cuts where other brokers' documents lie in between.
fn runs(documents: Vec<Numbered>) -> Vec<Vec<Numbered>> {
    match (documents.first(), documents.last()) {
        (Some(first), Some(last)) if last.seq.0 - first.seq.0 < documents.len() as u64 => {
            vec![documents]
        }
        _ => documents
            .chunk_by(|a, b| a.seq.next() == b.seq)
            .map(<[_]>::to_vec)
            .collect(),
    }
}
