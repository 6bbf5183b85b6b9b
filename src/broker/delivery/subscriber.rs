//! One subscribe: a cursor into a stream's log, with a place to send frames.
//!
//! A subscriber is live, and takes the frames that the feed writes for its channel; or behind, and
//! has its own task read the log. In between it is joining: it holds back the live frames from a
//! fixed document on while it reads the log up to that one. Every step is taken under one lock, so
//! each document's frames are queued exactly once and in order.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use tokio::task::AbortHandle;

use super::catch_up;
use super::channel::Channel;
use super::feed::Feed;
use super::frames::Frames;
use super::outbox::{Outbox, Parcel, Tag};
use crate::log::{Seq, StreamId};

/// A subscriber who is at most this many documents behind starts to join.
const NEAR: u64 = 1024;

/// See the module.
pub struct Subscriber {
    pub(super) channel: Arc<Channel>,
    pub(super) outbox: Arc<Outbox>,
    tag: Tag,
    state: Mutex<State>,
}

struct State {
    mode: Mode,
    /// No frame of an earlier document is to be queued. It stands still while live.
    next: Seq,
    /// `None` while the stream does not exist.
    feed: Option<Arc<Feed>>,
    /// Whether the client is still to be told that it is live.
    replaying: bool,
    /// The newest document that it has had a frame of.
    last_match: Seq,
    reader: Option<AbortHandle>,
}

enum Mode {
    Behind,
    Joining { at: Seq, held: Vec<Parcel> },
    Live,
    Ended,
}

/// What one who is catching up should do next.
pub enum Course {
    /// Read the log from the first of these up to, but not including, the second.
    Read(Seq, Seq),
    /// Nothing: the subscriber is live, has ended or follows another stream.
    Done,
}

impl Subscriber {
    /// Answers the subscribe. Nothing more happens until [`Self::follow`].
    pub fn new(
        channel: Arc<Channel>,
        outbox: Arc<Outbox>,
        tag: Tag,
        next: Seq,
        replaying: bool,
    ) -> Self {
        let state = State {
            mode: Mode::Behind,
            next,
            feed: None,
            replaying,
            last_match: Seq(0),
            reader: None,
        };
        let subscriber = Self {
            channel,
            outbox,
            tag,
            state: Mutex::new(state),
        };
        subscriber.tell(
            "subscribed",
            Some(next.previous()),
            format_args!(r#""next_seq":{next}"#),
        );
        subscriber
    }

    /// Starts on a stream, or on waiting for one. After another stream it starts from the top.
    pub fn follow(self: &Arc<Self>, feed: Option<&Arc<Feed>>) {
        let state = &mut *self.state.lock();
        if matches!(state.mode, Mode::Ended) {
            return;
        }
        if self.stop(state, Mode::Behind).is_some() {
            (state.next, state.last_match) = (Seq::FIRST, Seq(0));
            self.tell("reset", Some(Seq(0)), format_args!(r#""next_seq":1"#));
        }
        state.feed = feed.cloned();
        match feed {
            None => self.end_replay(state),
            Some(feed) => {
                if let Course::Read(..) = self.steer(state, feed) {
                    state.reader = Some(catch_up::spawn(self, feed));
                }
            }
        }
    }

    /// Takes the live frames of a batch. They stop short of the document `unwritten`, if given.
    pub fn offer(
        self: &Arc<Self>,
        feed: &Arc<Feed>,
        frames: Option<&Arc<Frames>>,
        unwritten: Option<Seq>,
    ) {
        let state = &mut *self.state.lock();
        let from = match state.mode {
            _ if !state.follows(feed) => return,
            Mode::Behind | Mode::Ended => return,
            Mode::Joining { at, .. } => at,
            Mode::Live => state.next,
        };
        let mut missed = unwritten;
        if let Some(frames) = frames
            && let Some((count, first, last)) = frames.span(from)
        {
            let taken = match &mut state.mode {
                Mode::Joining { held, .. } => self
                    .outbox
                    .hold(frames, from, &self.tag)
                    .map(|parcel| held.push(parcel))
                    .is_some(),
                _ => self.outbox.offer(frames, from, &self.tag),
            };
            if taken {
                feed.broker.metrics.matches.inc_by(count as u64);
                state.last_match = last;
            } else {
                missed = Some(first);
            }
        }
        if let Some(missed) = missed
            && let Mode::Live = self.switch(state, Mode::Behind)
        {
            feed.broker.metrics.fell_behind.inc();
            state.next = state.next.max(missed);
            state.reader = Some(catch_up::spawn(self, feed));
        }
    }

    /// Goes live if it can, else says what to read. Not for the middle of a document.
    pub fn course(&self, feed: &Arc<Feed>) -> Course {
        let state = &mut *self.state.lock();
        match state.mode {
            Mode::Behind | Mode::Joining { .. } if state.follows(feed) => self.steer(state, feed),
            _ => Course::Done,
        }
    }

    /// Takes frames made from the log, which complete all documents before `next`.
    pub fn advance(&self, feed: &Arc<Feed>, frames: Frames, next: Seq) {
        let state = &mut *self.state.lock();
        if state.follows(feed) {
            if let Some((count, _, last)) = frames.span(state.next) {
                feed.broker.metrics.matches.inc_by(count as u64);
                state.last_match = state.last_match.max(last);
                self.outbox.put(Arc::new(frames), state.next, &self.tag);
            }
            state.next = next;
        }
    }

    /// Says that retention has removed the documents from `from` up to `next`, and skips them.
    pub fn skip_gap(&self, feed: &Arc<Feed>, from: Seq, next: Seq) {
        let state = &mut *self.state.lock();
        if state.follows(feed) {
            feed.broker.metrics.gaps.inc();
            let to = next.previous();
            self.tell("gap", Some(to), format_args!(r#""from":{from},"to":{to}"#));
            state.next = next;
        }
    }

    /// Queues a frame about the document that it has come to. `fields` is JSON.
    pub fn notify(&self, kind: &str, fields: fmt::Arguments<'_>) {
        let state = self.state.lock();
        if !matches!(state.mode, Mode::Ended) {
            self.tell(kind, None, format_args!(r#""seq":{},{fields}"#, state.next));
        }
    }

    /// Tells the client why nothing more will come.
    pub fn end(&self, reason: &str) {
        let state = &mut *self.state.lock();
        if !matches!(state.mode, Mode::Ended) {
            self.tell("unsubscribed", None, format_args!(r#""reason":"{reason}""#));
            self.stop(state, Mode::Ended);
        }
    }

    /// Sends nothing more.
    pub fn leave(&self) {
        self.stop(&mut self.state.lock(), Mode::Ended);
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.state.lock().mode, Mode::Ended)
    }

    /// How many documents it has yet to read, unless it is live.
    pub fn lag(&self) -> Option<u64> {
        let state = self.state.lock();
        let feed = state
            .feed
            .as_ref()
            .filter(|_| !matches!(state.mode, Mode::Live))?;
        Some(
            feed.stream
                .bounds()
                .last
                .next()
                .0
                .saturating_sub(state.next.0),
        )
    }

    /// Whether it is live and has had no frame of a later document.
    pub fn is_done_with(&self, seq: Seq) -> bool {
        let state = self.state.lock();
        matches!(state.mode, Mode::Live) && state.last_match <= seq
    }

    /// The stream that it follows, and that stream's newest document.
    pub fn head(&self) -> Option<(StreamId, Seq)> {
        let state = self.state.lock();
        state
            .feed
            .as_ref()
            .map(|feed| (feed.stream.id(), feed.stream.bounds().last))
    }

    fn steer(&self, state: &mut State, feed: &Feed) -> Course {
        if matches!(state.mode, Mode::Behind)
            && feed.unmatched().0 <= state.next.0.saturating_add(NEAR)
        {
            // It is counted as listening first and the feed's place is read second. So every
            // document from that place on is matched with this subscriber in view.
            self.switch(state, Mode::Live);
            state.mode = Mode::Joining {
                at: feed.unmatched().max(state.next),
                held: Vec::new(),
            };
        }
        match state.mode {
            Mode::Joining { at, .. } if state.next < at => Course::Read(state.next, at),
            Mode::Joining { .. } => {
                self.end_replay(state);
                if let Mode::Joining { held, .. } = self.switch(state, Mode::Live) {
                    held.iter().for_each(|parcel| self.outbox.release(parcel));
                }
                Course::Done
            }
            _ => Course::Read(state.next, feed.stream.bounds().last.next()),
        }
    }

    fn end_replay(&self, state: &mut State) {
        if std::mem::take(&mut state.replaying) {
            self.tell("live", None, format_args!(r#""next_seq":{}"#, state.next));
        }
    }

    /// Lets go of the feed, and gives it back.
    fn stop(&self, state: &mut State, mode: Mode) -> Option<Arc<Feed>> {
        self.switch(state, mode);
        if let Some(reader) = state.reader.take() {
            reader.abort();
        }
        state.feed.take()
    }

    /// Changes the mode, keeps the counts of listeners true, and gives the old mode.
    fn switch(&self, state: &mut State, mode: Mode) -> Mode {
        let listens = |mode: &Mode| matches!(mode, Mode::Live | Mode::Joining { .. });
        for count in state
            .feed
            .iter()
            .flat_map(|feed| [&self.channel.listeners, &feed.listeners])
        {
            match (listens(&state.mode), listens(&mode)) {
                (false, true) => count.fetch_add(1, SeqCst),
                (true, false) => count.fetch_sub(1, SeqCst),
                _ => break,
            };
        }
        std::mem::replace(&mut state.mode, mode)
    }

    /// Names have been checked, and so need no escaping.
    fn tell(&self, kind: &str, resume: Option<Seq>, fields: fmt::Arguments<'_>) {
        let (name, stream) = (self.channel.selector.name(), &self.channel.stream);
        let json =
            format!(r#"{{"type":"{kind}","subscription":"{name}","stream":"{stream}",{fields}}}"#);
        self.outbox.notice(json, resume, &self.tag);
    }
}

impl State {
    fn follows(&self, feed: &Arc<Feed>) -> bool {
        self.feed.as_ref().is_some_and(|own| Arc::ptr_eq(own, feed))
    }
}
