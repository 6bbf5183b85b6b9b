//! One job of catching up: some documents matched, and their frames written for one channel.

use std::sync::Arc;

use super::cache::Stretch;
use super::channel::Channel;
use super::feed::Feed;
use super::frames::Frames;
use super::render::{Rest, Turn};
use super::routes::Routes;
use crate::broker::error::Result;
use crate::log::Seq;

/// What is to be written of the documents before `next`.
pub struct Stint {
    routes: Arc<Routes>,
    /// Among them, all from `from` on that can match.
    stretches: Vec<Stretch>,
    from: Seq,
    pub next: Seq,
    /// A document before `from` of which some frames are left.
    rest: Option<Rest>,
}

/// What came of a [`Stint`].
pub struct Output {
    pub frames: Frames,
    /// They complete all documents before this one.
    pub reached: Seq,
    /// What there was no room for.
    pub left: Option<Stint>,
}

impl Stint {
    pub fn new(routes: Arc<Routes>, stretches: Vec<Stretch>, from: Seq, next: Seq) -> Self {
        Self {
            routes,
            stretches,
            from,
            next,
            rest: None,
        }
    }

    /// Lets go of the documents that it has not begun, which can be read again.
    pub fn cut_short(self) -> Option<Self> {
        let next = self.rest.as_ref()?.seq().next();
        Some(Self {
            stretches: Vec::new(),
            from: next,
            next,
            ..self
        })
    }

    /// Writes frames until there are `budget` bytes of them.
    pub fn run(mut self, feed: &Feed, channel: &Arc<Channel>, budget: usize) -> Result<Output> {
        let mut turn = Turn::new(&feed.broker, channel, budget);
        self.rest = self.rest.and_then(|rest| turn.resume(rest));
        let wanted = std::mem::replace(&mut self.from, self.next)..self.next;
        'all: for stretch in &self.stretches {
            let documents = stretch.documents(&feed.broker, feed.stream.id())?;
            for numbered in documents.iter().filter(|one| wanted.contains(&one.seq)) {
                if turn.is_full() {
                    self.from = numbered.seq;
                    break 'all;
                }
                self.rest = turn.start(&self.routes, numbered);
            }
        }
        let reached = self.rest.as_ref().map_or(self.from, Rest::seq);
        Ok(Output {
            frames: turn.finish(),
            reached,
            left: (reached < self.next).then_some(self),
        })
    }
}
