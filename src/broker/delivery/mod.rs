//! From durable documents to frames in each connection's outbox.
//!
//! A stream with subscribers has a topic, whose feed matches each new document once against all
//! their subscriptions. The log is the only truth: whoever cannot take the feed's frames reads the
//! same documents from there, and joins the feed again with no gap and no repeat.

mod cache;
mod catch_up;
mod channel;
mod feed;
mod frames;
mod outbox;
mod render;
mod routes;
mod routing;
mod stint;
mod subscriber;
mod topic;

use std::sync::Arc;

use super::consumers::{Claim, CursorKey};
use super::error::{BrokerError, Result};
use super::{Broker, check_name};
use crate::log::{LogError, Seq, Stream, StreamId, Timestamp};
pub(super) use cache::Cache;
pub use channel::Selector;
pub(super) use frames::Backlog;
pub use outbox::{Outbox, Tag};
pub(super) use subscriber::Subscriber;
use topic::Seat;
pub(super) use topic::Topics;

/// Where in the past a subscriber starts.
#[derive(Clone, Copy, Debug)]
pub enum Start {
    /// At this document.
    Seq(Seq),
    /// At the first document stored at or after this time.
    Time(Timestamp),
}

/// A request to subscribe.
pub struct Subscribe {
    /// The stream, which need not exist.
    pub stream: String,
    /// Which of its subscriptions.
    pub selector: Selector,
    /// By default, with the next document. A consumer's stored cursor comes before this.
    pub from: Option<Start>,
    /// The name under which acknowledgements are stored.
    pub consumer: Option<String>,
    /// The request's `id`.
    pub tag: Tag,
}

/// An open subscribe. Once this is dropped, no more of its frames are queued.
pub struct Attachment {
    subscriber: Arc<Subscriber>,
    /// Its key among the channel's members.
    member: usize,
    claim: Option<Claim>,
    seat: Seat,
}

impl Attachment {
    /// The stream's name.
    pub fn stream(&self) -> &str {
        &self.seat.channel.stream
    }

    /// Whether the broker has ended it, and said so in its outbox.
    pub fn has_ended(&self) -> bool {
        self.subscriber.has_ended()
    }

    /// Moves the consumer's cursor past `seq`. Without a consumer there is nothing to move.
    pub fn acknowledge(&self, seq: Seq) -> Result<()> {
        let Some((stream, _)) = self.subscriber.head().filter(|(_, last)| seq <= *last) else {
            let cause = format!("stream {:?} has no document {seq}", self.stream());
            return Err(BrokerError::invalid("bad_ack", cause));
        };
        if let Some(claim) = &self.claim {
            claim.acknowledge(stream, seq);
        }
        Ok(())
    }

    /// Adds a subscriber to the seat's channel. `next` is a number in the stream `within`.
    fn new(
        seat: Seat,
        within: Option<StreamId>,
        next: Seq,
        make: impl FnOnce(Arc<channel::Channel>, Seq) -> Subscriber,
    ) -> Result<Self> {
        let following = seat.topic.following.lock();
        let feed = following.as_ref().map(|(feed, _)| feed);
        let deleted_since = within.is_some() && within != feed.map(|feed| feed.stream.id());
        let mut members = seat.channel.members.lock();
        if let Selector::Name(name) = &seat.channel.selector
            && seat.channel.entries.lock().is_empty()
        {
            return Err(BrokerError::missing("subscription", name));
        }
        let next = if deleted_since { Seq::FIRST } else { next };
        let subscriber = Arc::new(make(Arc::clone(&seat.channel), next));
        let member = members.insert(Arc::clone(&subscriber));
        subscriber.follow(feed);
        drop(members);
        drop(following);
        Ok(Self {
            subscriber,
            member,
            claim: None,
            seat,
        })
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.seat.channel.members.lock().try_remove(self.member);
        self.subscriber.leave();
    }
}

impl Broker {
    /// An outbox for a new connection.
    pub fn outbox(&self) -> Arc<Outbox> {
        let limit = self.config.limits.connection_buffer_bytes;
        Arc::new(Outbox::new(Arc::clone(&self.backlog), limit))
    }

    /// Queues a `subscribed` frame in the outbox, and from then on the matches.
    pub async fn subscribe(
        self: &Arc<Self>,
        request: Subscribe,
        outbox: &Arc<Outbox>,
    ) -> Result<Attachment> {
        let Subscribe {
            stream: name,
            selector,
            from,
            consumer,
            tag,
        } = request;
        check_name("stream", &name)?;
        if let Selector::Prefix(prefix) = &selector {
            check_prefix(prefix)?;
        }
        let key = consumer
            .map(|consumer| CursorKey::new(consumer, &selector.name(), &name))
            .transpose()?;
        self.catch_up_with_cluster().await?;
        let seat = Seat::take(self, &name, selector)?;
        seat.load().await?;
        let stream = self.followed_stream(&seat).await?;
        let first = self.first_wanted(stream.as_ref(), from).await?;
        let id = stream.map(|stream| stream.id());
        let (claim, acknowledged) = match key {
            Some(key) => self
                .claim_cursor(key, id, first.previous())
                .await
                .map(|(claim, seq)| (Some(claim), seq))?,
            None => (None, None),
        };
        let replaying = from.is_some() || acknowledged.is_some();
        let make =
            |channel, next| Subscriber::new(channel, Arc::clone(outbox), tag, next, replaying);
        let mut attachment =
            Attachment::new(seat, id, acknowledged.map_or(first, Seq::next), make)?;
        attachment.claim = claim.inspect(|claim| claim.show(&attachment.subscriber));
        Ok(attachment)
    }

    /// The stream that the seat's topic follows, with all that has been acknowledged so far.
    async fn followed_stream(self: &Arc<Self>, seat: &Seat) -> Result<Option<Stream>> {
        if let Some(feed) = seat.topic.feed() {
            match feed.stream.refresh().await {
                Ok(bounds) if !bounds.deleted => return Ok(Some(Arc::clone(&feed.stream))),
                Ok(_) | Err(LogError::Deleted(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let _control = self.control.lock().await;
        let stream = self.log.stream(&seat.channel.stream).await?;
        if let Some(stream) = &stream {
            stream.refresh().await?;
        }
        self.bind_topic(&seat.channel.stream, stream.clone());
        Ok(stream)
    }

    async fn first_wanted(&self, stream: Option<&Stream>, from: Option<Start>) -> Result<Seq> {
        Ok(match (from, stream) {
            (Some(Start::Seq(seq)), _) => seq.max(Seq::FIRST),
            (_, None) => Seq::FIRST,
            (None, Some(stream)) => stream.bounds().last.next(),
            (Some(Start::Time(time)), Some(stream)) => {
                let seq = stream.seq_at(time).await?;
                // The times of removed documents are gone too. Unless all were surely older,
                // start at the top, which reports them as a gap.
                let retention = self.rules(stream.name()).retention;
                let age = retention.age.filter(|_| retention.bytes.is_none());
                let all_older = age.is_some_and(|age| time >= Timestamp::now().minus(age));
                if seq > stream.bounds().first || all_older {
                    seq
                } else {
                    Seq::FIRST
                }
            }
        })
    }
}

/// Any start of a name will do, the empty one and `.` included.
fn check_prefix(prefix: &str) -> Result<()> {
    match prefix {
        "" | "." | ".." => Ok(()),
        _ => check_name("subscription", prefix),
    }
}
