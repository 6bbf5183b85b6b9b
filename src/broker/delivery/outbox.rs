//! The frames that wait for one connection.
//!
//! Live frames are refused once too many wait, and the subscriber then reads from the log at its
//! own pace. Everything else waits for room before it is made. So an outbox is always bounded.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::frames::{Backlog, Frame, Frames};
use crate::log::Seq;

/// What a connection may have waiting when all together have too much.
const LEAST_BYTES: usize = 32 << 10;
/// Catching up goes on while less than this waits: enough to keep a socket busy.
const REFILL_BYTES: usize = 512 << 10;

/// The `id` of a request, as JSON, which every frame that answers it repeats.
pub type Tag = Option<Arc<str>>;

/// See the module.
pub struct Outbox {
    queue: Mutex<VecDeque<Parcel>>,
    loads: Arc<Loads>,
    arrived: Notify,
    /// Subscribers of one connection catch up by turns, so only one at a time can overshoot.
    turn: tokio::sync::Mutex<()>,
    backlog: Arc<Backlog>,
    limit: usize,
}

/// Bytes by [`Lane`], and a signal that some have left.
#[derive(Default)]
struct Loads {
    bytes: [AtomicUsize; 3],
    left: Notify,
}

#[derive(Clone, Copy)]
enum Lane {
    Matches,
    /// Live frames kept back until their subscriber has caught up with them.
    Held,
    Replies,
}

/// Room for frames made from the log.
pub(super) struct Share {
    /// How many jobs may write at once.
    pub jobs: usize,
    /// How much each may write.
    pub bytes: usize,
}

/// Some frames on their way to a connection. They count against it until this is dropped.
pub struct Parcel {
    frames: Arc<Frames>,
    from: Seq,
    tag: Tag,
    lane: Lane,
    loads: Arc<Loads>,
}

impl Parcel {
    /// In order.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        self.frames.from(self.from, self.tag.as_deref())
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.loads.bytes[self.lane as usize].fetch_sub(self.frames.weight(), SeqCst);
        self.loads.left.notify_waiters();
    }
}

impl Outbox {
    pub(super) fn new(backlog: Arc<Backlog>, limit: usize) -> Self {
        Self {
            queue: Mutex::default(),
            loads: Arc::default(),
            arrived: Notify::new(),
            turn: tokio::sync::Mutex::default(),
            backlog,
            limit,
        }
    }

    /// The oldest parcel, if there is one.
    pub fn take(&self) -> Option<Parcel> {
        let mut queue = self.queue.lock();
        if queue.is_empty() {
            queue.shrink_to(16);
        }
        queue.pop_front()
    }

    /// Waits until [`Self::take`] may have something. For one caller only.
    pub async fn arrival(&self) {
        self.arrived.notified().await;
    }

    /// Queues a JSON object in answer to a request.
    pub fn reply(&self, json: String, tag: &Tag) {
        self.notice(json, None, tag);
    }

    /// Waits while the client leaves too many replies unread.
    pub async fn room_for_replies(&self) {
        self.until(|| self.load(Lane::Replies) <= self.limit())
            .await;
    }

    /// As [`Self::reply`]; a client who has seen it may resume after `resume`.
    pub(super) fn notice(&self, json: String, resume: Option<Seq>, tag: &Tag) {
        let frames = Arc::new(Frames::notice(json, resume, &self.backlog));
        self.push(self.parcel(frames, Seq(0), tag, Lane::Replies));
    }

    /// Queues the frames of the documents from `from` on, unless too many are waiting.
    pub(super) fn offer(&self, frames: &Arc<Frames>, from: Seq, tag: &Tag) -> bool {
        let fits = self.fits(Lane::Matches, frames);
        if fits {
            self.put(Arc::clone(frames), from, tag);
        }
        fits
    }

    /// As [`Self::offer`], but the frames are not queued until [`Self::release`].
    pub(super) fn hold(&self, frames: &Arc<Frames>, from: Seq, tag: &Tag) -> Option<Parcel> {
        (self.fits(Lane::Held, frames))
            .then(|| self.parcel(Arc::clone(frames), from, tag, Lane::Held))
    }

    pub(super) fn release(&self, held: &Parcel) {
        self.put(Arc::clone(&held.frames), held.from, &held.tag);
    }

    /// Queues frames however many are waiting: for one who has had its [`Self::turn`].
    pub(super) fn put(&self, frames: Arc<Frames>, from: Seq, tag: &Tag) {
        self.push(self.parcel(frames, from, tag, Lane::Matches));
    }

    /// Waits for the others who would refill the connection, and until it is running low.
    pub(super) async fn turn(&self) -> tokio::sync::MutexGuard<'_, ()> {
        let turn = self.turn.lock().await;
        self.until(|| self.load(Lane::Matches) <= self.refill())
            .await;
        self.room_for_replies().await;
        turn
    }

    /// How much to add in one turn.
    pub(super) fn refill(&self) -> usize {
        REFILL_BYTES.min(self.limit() / 2)
    }

    /// What one who has its turn may write next, in at most `jobs` at once; or none, for now.
    pub(super) fn share(&self, jobs: usize) -> Option<Share> {
        let (refill, half) = (self.refill().max(1), self.limit() / 2);
        let jobs = jobs.min(half / refill).max(1);
        let bytes = (half / jobs).min(jobs * refill);
        (self.load(Lane::Matches) < jobs * refill).then_some(Share { jobs, bytes })
    }

    fn fits(&self, lane: Lane, frames: &Frames) -> bool {
        let load = self.load(lane);
        load == 0 || load + frames.weight() <= self.limit()
    }

    fn limit(&self) -> usize {
        if self.backlog.is_over() {
            self.limit.min(LEAST_BYTES)
        } else {
            self.limit
        }
    }

    fn load(&self, lane: Lane) -> usize {
        self.loads.bytes[lane as usize].load(SeqCst)
    }

    fn parcel(&self, frames: Arc<Frames>, from: Seq, tag: &Tag, lane: Lane) -> Parcel {
        self.loads.bytes[lane as usize].fetch_add(frames.weight(), SeqCst);
        Parcel {
            frames,
            from,
            tag: tag.clone(),
            lane,
            loads: Arc::clone(&self.loads),
        }
    }

    fn push(&self, parcel: Parcel) {
        self.queue.lock().push_back(parcel);
        self.arrived.notify_one();
    }

    async fn until(&self, condition: impl Fn() -> bool) {
        while !condition() {
            let left = self.loads.left.notified();
            if !condition() {
                left.await;
            }
        }
    }
}
