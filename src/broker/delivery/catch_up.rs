//! The task of a subscriber who is behind: it reads the log until it can join the feed.
//!
//! It works only when its connection has room, on threads apart from the live ones. While it waits
//! it holds one document at most.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::task::AbortHandle;

use super::cache::Stretch;
use super::feed::Feed;
use super::outbox::Share;
use super::routes::Routes;
use super::stint::{Output, Stint};
use super::subscriber::{Course, Subscriber};
use crate::broker::BATCH_BYTES;
use crate::broker::error::{BrokerError, Result};
use crate::log::{LogError, Seq};
use crate::query::Query;

/// A channel of at most this many subscriptions gets a matcher of its own, and help from the index.
const FEW: usize = 64;
/// A shorter stretch is read sooner than the index is asked about it.
const WORTH_ASKING: u64 = 256;
/// Where this many candidates lie within four times as many documents, all are read at once.
const DENSE: usize = 16;
/// After so many, the connection's other subscribers get their turn.
const STINTS_A_TURN: usize = 32;
/// How long to wait for a log that cannot be read just now.
const RETRY: Duration = Duration::from_millis(200);

struct Reader {
    subscriber: Arc<Subscriber>,
    feed: Arc<Feed>,
    /// Made for this version of the channel.
    own: Option<(u64, Option<Own>)>,
    /// The document in the middle of which the connection was full.
    unfinished: Option<Stint>,
}

/// A small channel's subscriptions, apart from the stream's perhaps very many.
struct Own {
    routes: Arc<Routes>,
    queries: Vec<Arc<Query>>,
    /// The only documents before `known` that can match, by the index.
    candidates: VecDeque<Seq>,
    known: Seq,
}

pub fn spawn(subscriber: &Arc<Subscriber>, feed: &Arc<Feed>) -> AbortHandle {
    feed.readers.fetch_add(1, SeqCst);
    let reader = Reader {
        subscriber: Arc::clone(subscriber),
        feed: Arc::clone(feed),
        own: None,
        unfinished: None,
    };
    feed.broker.runtime.spawn(reader.run()).abort_handle()
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.feed.readers.fetch_sub(1, SeqCst);
    }
}

impl Reader {
    async fn run(mut self) {
        let outbox = Arc::clone(&self.subscriber.outbox);
        loop {
            let turn = outbox.turn().await;
            let result = match self.unfinished.take() {
                Some(stint) => {
                    let end = stint.next;
                    self.pour(stint, end).await
                }
                None => match self.subscriber.course(&self.feed) {
                    Course::Read(from, end) => self.read(from, end).await,
                    Course::Done => return,
                },
            };
            drop(turn);
            match result {
                Ok(()) => {}
                // After a deletion this task is ended when the subscriber is moved on.
                Err(BrokerError::Log(LogError::Unavailable(_) | LogError::Deleted(_))) => {
                    tokio::time::sleep(RETRY).await;
                }
                Err(error) => return self.give_up(&error),
            }
        }
    }

    /// Damage is never skipped: the subscriber is told, and may subscribe again after it.
    fn give_up(&self, error: &BrokerError) {
        tracing::error!(stream = self.feed.stream.name(), %error, "a subscriber cannot catch up");
        let (code, message) = (error.code(), serde_json::Value::from(error.to_string()));
        self.subscriber.notify(
            "error",
            format_args!(r#""code":"{code}","message":{message}"#),
        );
        self.subscriber.end("failed");
    }

    /// Delivers some of the documents from `from` and before `end`.
    async fn read(&mut self, from: Seq, end: Seq) -> Result<()> {
        let kept = self.feed.stream.bounds().first;
        if from < kept {
            self.subscriber.skip_gap(&self.feed, from, kept.min(end));
            return Ok(());
        }
        let first = self.plan(from, end).await?;
        self.pour(first, end).await
    }

    /// Queues the frames of a stint and of some after it, as far as the connection has room.
    /// The longer that keeps up, the more stints run at once.
    async fn pour(&mut self, first: Stint, mut end: Seq) -> Result<()> {
        let (feed, subscriber) = (Arc::clone(&self.feed), Arc::clone(&self.subscriber));
        let (outbox, pool) = (&subscriber.outbox, &feed.broker.replayers);
        let start = |stint: Stint, budget| {
            let (feed, channel) = (Arc::clone(&feed), Arc::clone(&subscriber.channel));
            pool.run(move || stint.run(&feed, &channel, budget))
        };
        let (mut next, mut planned) = (first.next, 1);
        let mut running = VecDeque::from([start(first, outbox.refill())]);
        while let Some(oldest) = running.pop_front() {
            let Output {
                frames,
                reached,
                left,
            } = oldest.await??;
            let fair = 2 * pool.threads() / feed.readers.load(SeqCst).max(1);
            let share = outbox.share(fair.min(planned + 1));
            subscriber.advance(&feed, frames, reached);
            let Some(Share { jobs, bytes }) = share else {
                if let Some(left) = left {
                    self.unfinished = left.cut_short();
                    break;
                }
                continue;
            };
            if let Some(left) = left {
                running.push_front(start(left, bytes));
            }
            while running.len() < jobs && next < end && planned < STINTS_A_TURN {
                // What cannot be read is met again once all before it has been delivered.
                let Ok(stint) = self.plan(next, end).await else {
                    end = next;
                    break;
                };
                (next, planned) = (stint.next, planned + 1);
                running.push_back(start(stint, bytes));
            }
        }
        Ok(())
    }

    /// Reads the next documents from `from` that can match.
    async fn plan(&mut self, from: Seq, end: Seq) -> Result<Stint> {
        self.follow_channel().await?;
        let (stretches, next) = match self.by_index(from, end).await? {
            Some(found) => found,
            None => {
                let stretch = self
                    .feed
                    .broker
                    .stretch(&self.feed.stream, from, end)
                    .await?;
                // Retention got there first, which the bounds will show.
                let gone = || LogError::Unavailable(format!("document {from} cannot be read"));
                let stretch = stretch.ok_or_else(gone)?;
                let next = stretch.end.min(end);
                (vec![stretch], next)
            }
        };
        let own = self.own.as_ref().and_then(|(_, own)| own.as_ref());
        let routes = Arc::clone(own.map_or(&self.feed.routes, |own| &own.routes));
        Ok(Stint::new(routes, stretches, from, next))
    }

    /// Makes the channel's own matcher, if it is small and has changed.
    async fn follow_channel(&mut self) -> Result<()> {
        let channel = Arc::clone(&self.subscriber.channel);
        let version = channel.version.load(SeqCst);
        if self
            .own
            .as_ref()
            .is_some_and(|(made_for, _)| *made_for == version)
        {
            return Ok(());
        }
        let entries: Vec<_> = channel
            .entries
            .lock()
            .values()
            .take(FEW + 1)
            .map(|(entry, _)| entry.clone())
            .collect();
        let limits = self.feed.broker.config.query;
        let few = entries.len() <= FEW;
        let make = move || {
            let (routes, mut queries) = (Arc::new(Routes::new(&limits)), Vec::new());
            for entry in &entries {
                let query = entry.query()?;
                routes.add((&query).into(), &channel, entry);
                queries.push(Arc::new(query));
            }
            Result::<_>::Ok(Own {
                routes,
                queries,
                candidates: VecDeque::new(),
                known: Seq(0),
            })
        };
        let own = if few {
            Some(self.feed.broker.replayers.run(make).await??)
        } else {
            None
        };
        self.own = Some((version, own));
        Ok(())
    }

    /// The next documents that can match, and where to go on after them, if the index knows.
    async fn by_index(&mut self, from: Seq, end: Seq) -> Result<Option<(Vec<Stretch>, Seq)>> {
        let Feed { broker, stream, .. } = &*self.feed;
        let Some((_, Some(own))) = &mut self.own else {
            return Ok(None);
        };
        if own.known <= from
            && end.0.saturating_sub(from.0) >= WORTH_ASKING
            && let Some(found) = broker
                .archive
                .candidates(stream, own.queries.clone(), from)
                .await
        {
            (own.candidates, own.known) = (found.seqs.into(), found.through.next());
        }
        if own.known <= from {
            return Ok(None);
        }
        while own.candidates.pop_front_if(|seq| *seq < from).is_some() {}
        let mut close = own
            .candidates
            .iter()
            .take_while(|seq| seq.0 - from.0 < 4 * DENSE as u64);
        if close.nth(DENSE).is_some() {
            return Ok(None);
        }
        let (mut documents, mut bytes, end) = (Vec::new(), 0, end.min(own.known));
        for &seq in own.candidates.iter().take_while(|&&seq| seq < end) {
            if bytes >= BATCH_BYTES {
                return Ok(Some((documents, seq)));
            }
            // Another subscriber's read, if that was shared, may have brought more than was asked for.
            if documents
                .last()
                .is_some_and(|last: &Stretch| seq < last.end)
            {
                continue;
            }
            let Some(stretch) = broker.stretch(stream, seq, seq.next()).await? else {
                return Ok(None);
            };
            bytes += stretch.weight;
            documents.push(stretch);
        }
        // The index forgets what retention removes, and that must show as a gap.
        Ok((stream.bounds().first <= from).then_some((documents, end)))
    }
}
