//! The lines of one answer: which matches belong to it, and how they reach the client.
//!
//! The cursor always lies just after the last whole frame, so wherever work breaks off it can be
//! taken up again with no gap and no repeat.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::mpsc;

use super::{Clock, Cursor, Request, Stop};
use crate::index::Plan;
use crate::log::Seq;
use crate::matcher::Failure;
use crate::matcher::frame::Head;

const CHUNK_BYTES: usize = 64 << 10;
/// Lines that do not fill a chunk go out once they are this old.
const LINGER: Duration = Duration::from_millis(50);
/// A client that takes nothing for this long loses its answer.
const STALL: Duration = Duration::from_secs(60);

/// An answer being written.
pub struct Page<'q> {
    /// Whole lines not yet sent, then perhaps an open frame.
    pub out: String,
    whole: usize,
    cursor: Cursor,
    /// Whether the last frame promised more of its document.
    is_midway: bool,
    documents: u64,
    last_counted: Seq,
    matches: u64,
    request: &'q Request,
    stream: &'q str,
    clock: &'q Clock<'q>,
    sender: mpsc::Sender<Bytes>,
    sent: Instant,
}

/// The last line.
#[derive(Serialize)]
struct End<'e> {
    #[serde(rename = "type")]
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    documents: u64,
    matches: u64,
    micros: u128,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<&'e Plan>,
}

impl<'q> Page<'q> {
    pub fn new(
        request: &'q Request,
        stream: &'q str,
        clock: &'q Clock,
        sender: mpsc::Sender<Bytes>,
    ) -> Self {
        Self {
            out: String::new(),
            whole: 0,
            cursor: request.from,
            is_midway: false,
            documents: 0,
            last_counted: Seq(0),
            matches: 0,
            request,
            stream,
            clock,
            sender,
            sent: Instant::now(),
        }
    }

    /// The first document that is not done with.
    pub fn next_seq(&self) -> Seq {
        self.cursor.seq
    }

    /// Notes that the documents before this one are done with.
    pub fn advance(&mut self, seq: Seq) {
        self.cursor = self.cursor.max(Cursor::at(seq));
    }

    /// What the frames of a document start with.
    pub fn head<'h>(&self, seq: Seq, time: Option<&'h str>) -> Head<'h>
    where
        'q: 'h,
    {
        Head {
            subscription: self.request.name.as_deref(),
            stream: Some(self.stream),
            file: None,
            seq: seq.0,
            time,
        }
    }

    /// How far a document's matches must be counted to tell which of them belong here.
    pub fn enough(&self, seq: Seq) -> Option<u64> {
        let skip = if seq == self.cursor.seq {
            self.cursor.skip
        } else {
            0
        };
        self.request
            .limit
            .map(|_| skip.saturating_add(self.room()).saturating_add(1))
    }

    /// Takes a document that has `total` matches. Unless they are only counted, `write` appends
    /// the frames of those that belong here, calling [`Self::frame_ends`] after all but the last.
    pub fn add(
        &mut self,
        seq: Seq,
        total: u64,
        write: impl FnOnce(&mut Self, Range<u64>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.advance(seq);
        let wanted = self.cursor.skip..total.min(self.cursor.skip.saturating_add(self.room()));
        if !wanted.is_empty() {
            if !self.request.count {
                write(self, wanted.clone())?;
                self.out.push('\n');
            }
            self.commit(wanted.end, false);
        }
        if wanted.end < total {
            return Err(Stop::Full);
        }
        self.advance(seq.next());
        if self.out.is_empty() {
            Ok(())
        } else {
            self.send_if_due()
        }
    }

    /// Follows a frame that has `more`. The next starts at this match of its document.
    pub fn frame_ends(&mut self, next: u64) -> Result<(), Stop> {
        self.out.push('\n');
        self.commit(next, true);
        self.send_if_due()?;
        self.clock.check()
    }

    /// Drops an open frame.
    pub fn roll_back(&mut self) {
        self.out.truncate(self.whole);
    }

    /// Passes over a document that has no answer, with an error frame to say so.
    pub fn fail(&mut self, seq: Seq, failure: &Failure) -> Result<(), Stop> {
        self.roll_back();
        self.head(seq, None).write_failure(failure, &mut self.out);
        self.out.push('\n');
        (self.whole, self.is_midway) = (self.out.len(), false);
        self.advance(seq.next());
        self.send_if_due()
    }

    /// Whether the client has some of a document's frames and awaits the rest.
    pub fn is_midway(&self) -> bool {
        self.is_midway
    }

    /// Sends the whole lines if there are many, or if they have waited.
    pub fn send_if_due(&mut self) -> Result<(), Stop> {
        let is_due = self.whole >= CHUNK_BYTES || self.whole > 0 && self.sent.elapsed() >= LINGER;
        if is_due { self.send() } else { Ok(()) }
    }

    /// Writes the last line.
    pub fn finish(mut self, outcome: Result<(), Stop>, plan: Option<&Plan>) {
        if matches!(outcome, Err(Stop::Abandoned)) {
            return;
        }
        let error = outcome
            .as_ref()
            .err()
            .filter(|stop| !matches!(stop, Stop::Full));
        let end = End {
            kind: if error.is_some() { "error" } else { "end" },
            code: error.map(Stop::code),
            message: error.map(Stop::to_string),
            documents: self.documents,
            matches: self.matches,
            micros: self.clock.worked().as_micros(),
            next: outcome.is_err().then(|| self.cursor.to_string()),
            plan,
        };
        self.roll_back();
        self.out.extend(serde_json::to_string(&end));
        self.out.push('\n');
        // If the client has left, nobody is there to be told.
        self.send().ok();
    }

    fn room(&self) -> u64 {
        self.request
            .limit
            .map_or(u64::MAX, |limit| limit - self.matches)
    }

    fn commit(&mut self, next: u64, is_midway: bool) {
        self.documents += u64::from(self.last_counted != self.cursor.seq);
        self.last_counted = self.cursor.seq;
        self.matches = self.matches.saturating_add(next - self.cursor.skip);
        (self.cursor.skip, self.whole, self.is_midway) = (next, self.out.len(), is_midway);
    }

    fn send(&mut self) -> Result<(), Stop> {
        let chunk = Bytes::from(std::mem::take(&mut self.out));
        self.whole = 0;
        let sent = self.clock.wait(self.sender.send_timeout(chunk, STALL));
        self.sent = Instant::now();
        sent.or(Err(Stop::Abandoned))
    }
}
