//! The cursors of named consumers.
//!
//! An acknowledgement moves a cursor in memory, and cursors are stored in batches soon after. A
//! stored cursor is never ahead of what was acknowledged, so a crash can only repeat frames.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::delivery::Subscriber;
use super::error::{BrokerError, Result};
use super::{Broker, check_name, versioned};
use crate::log::{Edit, Seq, StreamId, Table};

/// The least time between two writes of acknowledgements, each of which costs a sync.
const PAUSE: Duration = Duration::from_millis(50);

/// Names a cursor: `CONSUMER/NAME/STREAM`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct CursorKey(String);

impl CursorKey {
    pub fn new(consumer: String, name: &str, stream: &str) -> Result<Self> {
        check_name("consumer", &consumer)?;
        Ok(Self(format!("{consumer}/{name}/{stream}")))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Cursor {
    /// `None` if the stream did not exist yet.
    stream_id: Option<StreamId>,
    acked: Seq,
}

impl Cursor {
    /// Nothing of a stream has been acknowledged if the cursor is from a deleted namesake.
    fn within(self, stream: Option<StreamId>) -> Seq {
        if self.stream_id.is_none() || self.stream_id == stream {
            self.acked
        } else {
            Seq(0)
        }
    }
}

/// A cursor that is in use, or not stored yet.
#[derive(Default)]
struct Open {
    cursor: Cursor,
    unsaved: bool,
    claims: usize,
    subscriber: Weak<Subscriber>,
}

/// See the module.
#[derive(Default)]
pub(super) struct Consumers {
    open: Mutex<HashMap<CursorKey, Open>>,
    /// How many are stored. Other brokers' are learnt at each listing.
    count: AtomicUsize,
    changed: Notify,
    writing: tokio::sync::Mutex<()>,
}

/// A subscriber's hold on a cursor.
pub(super) struct Claim {
    broker: Arc<Broker>,
    key: CursorKey,
}

impl Claim {
    pub fn acknowledge(&self, stream: StreamId, seq: Seq) {
        self.with(|open| {
            if seq > open.cursor.within(Some(stream)) {
                (open.cursor, open.unsaved) = (
                    Cursor {
                        stream_id: Some(stream),
                        acked: seq,
                    },
                    true,
                );
            }
        });
        self.broker.cursors.changed.notify_one();
    }

    /// Names the subscriber whose progress the listing shows.
    pub fn show(&self, subscriber: &Arc<Subscriber>) {
        self.with(|open| open.subscriber = Arc::downgrade(subscriber));
    }

    fn with(&self, change: impl FnOnce(&mut Open)) {
        self.broker
            .cursors
            .open
            .lock()
            .get_mut(&self.key)
            .map(change);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.with(|open| open.claims -= 1);
        self.broker.cursors.changed.notify_one();
    }
}

/// One cursor, as it is listed.
#[derive(Debug, Serialize)]
pub struct Consumer {
    /// The consumer's name.
    pub consumer: String,
    /// The subscription or prefix that it subscribed with.
    pub name: String,
    /// The stream.
    pub stream: String,
    /// Everything up to this document is acknowledged.
    pub acked_seq: Seq,
    /// The documents after that one; 0 if it is known that none of them matches.
    pub lag: u64,
    /// Whether it is subscribed on this broker.
    pub connected: bool,
}

impl Broker {
    /// Every cursor, by consumer, name and stream.
    pub async fn consumers(&self) -> Result<Vec<Consumer>> {
        let mut cursors = std::collections::BTreeMap::new();
        let writing = self.cursors.writing.lock().await;
        let mut visit = |key: &str, value: &[u8]| {
            cursors.insert(
                key.to_owned(),
                (versioned::decode(value).unwrap_or_default(), None),
            );
        };
        self.log.scan(Table::Cursors, "", &mut visit).await?;
        for (key, open) in self.cursors.open.lock().iter() {
            let subscriber = open.subscriber.upgrade().filter(|_| open.claims > 0);
            cursors.insert(key.0.clone(), (open.cursor, subscriber));
        }
        drop(writing);
        self.cursors.count.store(cursors.len(), Relaxed);
        let mut consumers = Vec::with_capacity(cursors.len());
        for (key, (cursor, subscriber)) in cursors {
            consumers.push(self.describe_cursor(&key, cursor, subscriber).await?);
        }
        Ok(consumers)
    }

    /// Forgets cursors, unless one of them is in use here.
    pub async fn delete_cursors(&self, cursors: &[Consumer]) -> Result<()> {
        let key = |cursor: &Consumer| {
            CursorKey::new(cursor.consumer.clone(), &cursor.name, &cursor.stream)
        };
        let keys = cursors.iter().map(key).collect::<Result<Vec<_>>>()?;
        let _writing = self.cursors.writing.lock().await;
        {
            let mut open = self.cursors.open.lock();
            if let Some(key) = keys
                .iter()
                .find(|key| open.get(key).is_some_and(|open| open.claims > 0))
            {
                return Err(BrokerError::InUse(key.0.clone()));
            }
            keys.iter().for_each(|key| drop(open.remove(key)));
        }
        let edits = keys.into_iter().map(|key| Edit {
            table: Table::Cursors,
            key: key.0,
            value: None,
        });
        self.log.write(edits.collect()).await?;
        let fewer = |count: usize| Some(count.saturating_sub(cursors.len()));
        let _ = self.cursors.count.fetch_update(Relaxed, Relaxed, fewer);
        Ok(())
    }

    /// Takes up a cursor, and gives its last acknowledgement if it is not new.
    ///
    /// A new one is stored at `start` at once, so that nothing is lost before its first ack.
    pub(super) async fn claim_cursor(
        self: &Arc<Self>,
        key: CursorKey,
        stream: Option<StreamId>,
        start: Seq,
    ) -> Result<(Claim, Option<Seq>)> {
        // In this order: a cursor leaves memory only once it is stored.
        let local = self.cursors.open.lock().get(&key).map(|open| open.cursor);
        let unreadable = || BrokerError::unreadable("cursor", &key.0);
        let stored = self.log.get(Table::Cursors, &key.0).await?;
        let stored = stored
            .map(|bytes| versioned::decode(&bytes).ok_or_else(unreadable))
            .transpose()?;
        let resumed = local
            .into_iter()
            .chain(stored)
            .map(|cursor| cursor.within(stream))
            .max();
        if resumed.is_none() {
            let limit = self.config.limits.consumers;
            let one_more = |count| (count < limit).then_some(count + 1);
            (self.cursors.count.fetch_update(Relaxed, Relaxed, one_more)).map_err(|_| {
                BrokerError::Limit {
                    what: "consumers",
                    limit,
                }
            })?;
        }
        {
            let mut cursors = self.cursors.open.lock();
            let open = cursors.entry(key.clone()).or_default();
            let acked = resumed.unwrap_or(start).max(open.cursor.within(stream));
            open.cursor = Cursor {
                stream_id: stream,
                acked,
            };
            open.unsaved |= stored.is_none();
            open.claims += 1;
        }
        let claim = Claim {
            broker: Arc::clone(self),
            key,
        };
        if stored.is_none() {
            self.save_cursors().await?;
        }
        Ok((claim, resumed))
    }

    /// Stores acknowledgements as they come, for ever.
    pub(super) async fn keep_saving_cursors(&self) {
        loop {
            self.cursors.changed.notified().await;
            if let Err(error) = self.save_cursors().await {
                tracing::warn!(%error, "cursors were not stored");
                self.cursors.changed.notify_one();
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    pub(super) async fn save_cursors(&self) -> Result<()> {
        let _writing = self.cursors.writing.lock().await;
        let unsaved: Vec<_> = (self.cursors.open.lock().iter())
            .filter(|(_, open)| open.unsaved)
            .map(|(key, open)| (key.clone(), open.cursor))
            .collect();
        if !unsaved.is_empty() {
            let edit = |(key, cursor): &(CursorKey, Cursor)| Edit {
                table: Table::Cursors,
                key: key.0.clone(),
                value: Some(versioned::encode(cursor)),
            };
            self.log.write(unsaved.iter().map(edit).collect()).await?;
        }
        let mut cursors = self.cursors.open.lock();
        for (key, saved) in unsaved {
            cursors
                .entry(key)
                .and_modify(|open| open.unsaved = open.cursor != saved);
        }
        cursors.retain(|_, open| open.unsaved || open.claims > 0);
        Ok(())
    }

    async fn describe_cursor(
        &self,
        key: &str,
        cursor: Cursor,
        subscriber: Option<Arc<Subscriber>>,
    ) -> Result<Consumer> {
        let mut parts = key.splitn(3, '/').map(str::to_owned);
        let [consumer, name, stream] = [(); 3].map(|()| parts.next().unwrap_or_default());
        let log = self.log.stream(&stream).await?;
        let acked_seq = cursor.within(log.as_ref().map(|log| log.id()));
        let last = log.map_or(Seq(0), |log| log.bounds().last);
        let done = subscriber
            .as_ref()
            .is_some_and(|subscriber| subscriber.is_done_with(acked_seq));
        let lag = if done {
            0
        } else {
            last.0.saturating_sub(acked_seq.0)
        };
        Ok(Consumer {
            consumer,
            name,
            stream,
            acked_seq,
            lag,
            connected: subscriber.is_some(),
        })
    }
}
