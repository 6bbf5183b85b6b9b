//! Frames that have been written, end to end in one buffer, which all their recipients share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::log::Seq;

/// Roughly what the bookkeeping of a buffer and its parcel takes.
const OVERHEAD: usize = 192;

/// The bytes of all frames that wait for any connection.
pub struct Backlog {
    bytes: AtomicUsize,
    limit: usize,
}

impl Backlog {
    pub fn new(limit: usize) -> Self {
        Self {
            bytes: AtomicUsize::new(0),
            limit,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    pub fn is_over(&self) -> bool {
        self.bytes() > self.limit
    }
}

/// One frame as a connection sends it: a JSON object.
pub struct Frame<'a> {
    /// Its text, in pieces.
    pub parts: [&'a str; 4],
    /// Set if a client who has this frame has all of that document's.
    pub completes: Option<Seq>,
}

#[derive(Clone, Copy)]
struct Mark {
    end: usize,
    seq: Seq,
    completes: bool,
}

/// Frames being written, in the order of their documents. Each lacks its closing brace, so that
/// fields can still be added.
#[derive(Default)]
pub struct Draft {
    text: String,
    marks: Vec<Mark>,
}

impl Draft {
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// Whether more frames of the newest frame's document may follow.
    pub fn is_in_document(&self) -> bool {
        self.marks.last().is_some_and(|mark| !mark.completes)
    }

    /// Adds the JSON object that `write` appends.
    pub fn add<T>(&mut self, seq: Seq, write: impl FnOnce(&mut String) -> T) -> T {
        let result = write(&mut self.text);
        self.text.pop();
        self.marks.push(Mark {
            end: self.text.len(),
            seq,
            completes: false,
        });
        result
    }

    /// Marks the newest frame as its document's last, and if `aloud` says so in the frame.
    pub fn close_document(&mut self, aloud: bool) {
        if let Some(mark) = self.marks.last_mut().filter(|mark| !mark.completes) {
            if aloud {
                self.text.push_str(",\"last\":true");
            }
            (mark.end, mark.completes) = (self.text.len(), true);
        }
    }

    /// Takes back the frames of a document that was not closed.
    pub fn abandon_document(&mut self) {
        while self.marks.pop_if(|mark| !mark.completes).is_some() {}
        self.text
            .truncate(self.marks.last().map_or(0, |mark| mark.end));
        self.text.shrink_to_fit();
    }

    pub fn finish(mut self, backlog: &Arc<Backlog>) -> Frames {
        // Room to spare would count against each connection. Only a copy is sure to give it back.
        if self.text.capacity() > self.text.len() * 9 / 8 {
            self.text = self.text.as_str().into();
        }
        let frames = Frames {
            draft: self,
            backlog: Arc::clone(backlog),
        };
        backlog.bytes.fetch_add(frames.weight(), Relaxed);
        frames
    }
}

/// A finished [`Draft`], counted in the [`Backlog`] for as long as it lives.
pub struct Frames {
    draft: Draft,
    backlog: Arc<Backlog>,
}

impl Frames {
    /// A single frame that is no match.
    pub fn notice(json: String, completes: Option<Seq>, backlog: &Arc<Backlog>) -> Self {
        let mut draft = Draft {
            text: String::new(),
            marks: Vec::with_capacity(1),
        };
        draft.add(completes.unwrap_or_default(), |text| *text = json);
        if completes.is_some() {
            draft.close_document(false);
        }
        draft.finish(backlog)
    }

    /// The memory that they take.
    pub fn weight(&self) -> usize {
        self.draft.text.capacity() + self.draft.marks.capacity() * size_of::<Mark>() + OVERHEAD
    }

    /// How many belong to the documents from `from` on, and the first and last such document.
    pub fn span(&self, from: Seq) -> Option<(usize, Seq, Seq)> {
        let marks = &self.draft.marks[self.position(from)..];
        Some((marks.len(), marks.first()?.seq, marks.last()?.seq))
    }

    /// The frames of the documents from `from` on, each with the `id` that is given.
    pub fn from<'a>(&'a self, from: Seq, id: Option<&'a str>) -> impl Iterator<Item = Frame<'a>> {
        let Draft { text, marks } = &self.draft;
        let (before, marks) = marks.split_at(self.position(from));
        let mut start = before.last().map_or(0, |mark| mark.end);
        let (label, id) = id.map_or(("", ""), |id| (",\"id\":", id));
        marks.iter().map(move |mark| Frame {
            parts: [
                &text[std::mem::replace(&mut start, mark.end)..mark.end],
                label,
                id,
                "}",
            ],
            completes: mark.completes.then_some(mark.seq),
        })
    }

    fn position(&self, seq: Seq) -> usize {
        self.draft.marks.partition_point(|mark| mark.seq < seq)
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        self.backlog.bytes.fetch_sub(self.weight(), Relaxed);
    }
}
