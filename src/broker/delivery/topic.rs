//! The streams that have subscribers on this broker.
//!
//! A topic lives as long as somebody is subscribed to its stream, and a channel as long as
//! somebody is subscribed to that.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio_util::sync::DropGuard;

use super::channel::{Channel, Selector};
use super::feed::{Feed, Handover};
use super::routes::Routes;
use crate::broker::Broker;
use crate::broker::error::{BrokerError, Result};
use crate::log::Stream;

/// All the topics, by their stream's name.
#[derive(Default)]
pub struct Topics {
    by_name: Mutex<HashMap<Arc<str>, Arc<Topic>>>,
    subscribers: AtomicUsize,
}

/// How far subscribers are behind.
#[derive(Default)]
pub struct Lag {
    pub behind: u64,
    pub worst: u64,
}

impl Topics {
    pub fn subscribers(&self) -> usize {
        self.subscribers.load(SeqCst)
    }

    pub fn lag(&self) -> Lag {
        let mut lag = Lag::default();
        let topics: Vec<_> = self.by_name.lock().values().cloned().collect();
        for channel in topics.iter().flat_map(|topic| topic.all_channels()) {
            channel.each_member(|member| {
                if let Some(documents) = member.lag() {
                    (lag.behind, lag.worst) = (lag.behind + 1, lag.worst.max(documents));
                }
            });
        }
        lag
    }

    /// Tells the stream's feed, if it has one, that an append begins.
    pub fn announce(&self, stream: &Stream) -> Option<Handover> {
        self.get(stream.name())?
            .feed()
            .filter(|feed| feed.stream.id() == stream.id())?
            .announce()
    }

    pub(super) fn get(&self, stream: &str) -> Option<Arc<Topic>> {
        self.by_name.lock().get(stream).cloned()
    }
}

/// The subscribers of one stream, which need not exist.
pub struct Topic {
    pub stream: Arc<str>,
    pub routes: Arc<Routes>,
    /// By [`Selector::key`], with the number of seats taken.
    pub channels: Mutex<HashMap<String, (Arc<Channel>, usize)>>,
    /// Follows the stream, while there is one. Held to add a subscriber.
    pub following: Mutex<Option<(Arc<Feed>, DropGuard)>>,
    /// Held from reading the registry to queueing changes of the routes, never to settle them.
    pub editing: Mutex<()>,
}

impl Topic {
    fn new(stream: Arc<str>, broker: &Broker) -> Self {
        Self {
            stream,
            routes: Arc::new(Routes::new(&broker.config.query)),
            channels: Mutex::default(),
            following: Mutex::default(),
            editing: Mutex::default(),
        }
    }

    pub fn feed(&self) -> Option<Arc<Feed>> {
        self.following
            .lock()
            .as_ref()
            .map(|(feed, _)| Arc::clone(feed))
    }

    pub fn all_channels(&self) -> Vec<Arc<Channel>> {
        self.channels
            .lock()
            .values()
            .map(|(channel, _)| Arc::clone(channel))
            .collect()
    }
}

/// One use of a channel. The last to go takes the channel, and perhaps the topic, along.
pub struct Seat {
    broker: Arc<Broker>,
    pub topic: Arc<Topic>,
    pub channel: Arc<Channel>,
}

impl Seat {
    pub fn take(broker: &Arc<Broker>, stream: &str, selector: Selector) -> Result<Self> {
        let mut topics = broker.topics.by_name.lock();
        let limit = broker.config.limits.subscribers;
        if broker.topics.subscribers() >= limit {
            return Err(BrokerError::Limit {
                what: "subscribers",
                limit,
            });
        }
        broker.topics.subscribers.fetch_add(1, SeqCst);
        let new = |name: &Arc<str>| Arc::new(Topic::new(Arc::clone(name), broker));
        let topic = Arc::clone(topics.entry(stream.into()).or_insert_with_key(new));
        let mut channels = topic.channels.lock();
        let (channel, seats) = (channels.entry(selector.key().into_owned())).or_insert_with(|| {
            (
                Arc::new(Channel::new(selector, Arc::clone(&topic.stream))),
                0,
            )
        });
        *seats += 1;
        let channel = Arc::clone(channel);
        drop(channels);
        Ok(Self {
            broker: Arc::clone(broker),
            topic,
            channel,
        })
    }

    /// Waits until the matcher holds what the channel selects.
    pub async fn load(&self) -> Result<()> {
        let load = || self.topic.load(&self.broker, &self.channel);
        self.channel.loaded.get_or_try_init(load).await.map(drop)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut topics = self.broker.topics.by_name.lock();
        self.broker.topics.subscribers.fetch_sub(1, SeqCst);
        let (mut channels, key) = (self.topic.channels.lock(), self.channel.selector.key());
        if let Some((_, seats @ 2..)) = channels.get_mut(&*key) {
            *seats -= 1;
            return;
        }
        channels.remove(&*key);
        self.channel.retired.store(true, SeqCst);
        let last = channels.is_empty();
        if last {
            topics.remove(&self.topic.stream);
        }
        drop((channels, topics));
        if !last && self.topic.is_quick(&self.channel) {
            let entries = self.topic.empty(&self.channel);
            return entries
                .values()
                .for_each(|&(_, route)| self.topic.routes.remove(route));
        }
        let (topic, channel) = (Arc::clone(&self.topic), Arc::clone(&self.channel));
        // This waits for the matcher and may free a million subscriptions.
        drop(
            self.broker
                .editors
                .run(move || topic.unload(&channel, last)),
        );
    }
}

impl Broker {
    /// How many subscribes are open on a stream, on this broker.
    pub fn subscribers(&self, stream: &str) -> usize {
        let seats =
            |topic: Arc<Topic>| topic.channels.lock().values().map(|(_, seats)| seats).sum();
        self.topics.get(stream).map_or(0, seats)
    }

    /// Makes the subscribers of a name follow this stream. The caller holds the control lock.
    pub(in crate::broker) fn bind_topic(self: &Arc<Self>, name: &str, stream: Option<Stream>) {
        let Some(topic) = self.topics.get(name) else {
            return;
        };
        let mut following = topic.following.lock();
        let followed = following.as_ref().map(|(feed, _)| feed.stream.id());
        if followed == stream.as_ref().map(|stream| stream.id()) {
            return;
        }
        *following = stream.map(|stream| Feed::start(self, &topic, stream));
        let feed = following.as_ref().map(|(feed, _)| feed);
        for channel in topic.all_channels() {
            channel.each_member(|member| member.follow(feed));
        }
    }
}
