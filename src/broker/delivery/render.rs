//! Matches documents and writes their frames, on the threads of a pool.
//!
//! One document's frames can be far larger than the document, so all writing has a budget. Live,
//! a channel that passes it is left to catch up; catching up, writing stops between two frames
//! and goes on when the connection has room.

use std::cell::Cell;
use std::sync::Arc;

use foldhash::HashMap;

use super::channel::Channel;
use super::feed::Feed;
use super::frames::{Draft, Frames};
use super::routes::{Route, RouteTable, Routes};
use crate::archive::rfc3339;
use crate::broker::{Broker, LARGE_DOCUMENT, Numbered};
use crate::log::{Seq, Timestamp};
use crate::matcher::frame::{Head, Renderer};
use crate::matcher::{Found, Hits, QueryId, Scratch};
use crate::xml::Document;

/// The frames of one live batch may take this part of the budget for all connections.
const BATCH_SHARE: usize = 4;

thread_local! {
    static MEMORY: Cell<Option<Box<(Scratch, Hits)>>> = const { Cell::new(None) };
}

/// Runs the matcher with this thread's working memory.
fn with_hits<T>(routes: &RouteTable, document: &Document, read: impl FnOnce(&Hits) -> T) -> T {
    let mut memory = MEMORY.take().unwrap_or_default();
    let (scratch, hits) = &mut *memory;
    routes.matcher.run(document, scratch, hits);
    routes.expect(hits);
    let result = read(hits);
    // What a large document needed is not kept for ever.
    MEMORY.set((document.xml().len() < LARGE_DOCUMENT).then_some(memory));
    result
}

/// Writes the frames of one stream.
struct Pen<'a> {
    broker: &'a Broker,
    /// The time last shown, which most documents share with the one before.
    shown: Option<(Timestamp, String)>,
}

impl Pen<'_> {
    /// Adds the frame that starts at match number `from`, and says where the next starts.
    fn frame(
        &mut self,
        draft: &mut Draft,
        route: &Route,
        numbered: &Numbered,
        found: Found<'_>,
        from: u64,
    ) -> Option<u64> {
        let Numbered {
            seq,
            time,
            document,
        } = numbered;
        self.shown.take_if(|(shown, _)| shown != time);
        let (_, time) = self.shown.get_or_insert_with(|| (*time, rfc3339(*time)));
        let head = Head {
            subscription: Some(route.entry.name()),
            stream: Some(&route.channel.stream),
            file: None,
            seq: seq.0,
            time: Some(time),
        };
        let renderer = Renderer {
            head,
            document,
            deliver: route.deliver,
        };
        draft.add(*seq, |out| {
            renderer.frame(found, from, out).unwrap_or_else(|failure| {
                self.broker.metrics.match_failures.inc();
                head.write_failure(&failure, out);
                None
            })
        })
    }
}

/// A channel's frames for one live batch.
pub struct Written {
    pub channel: Arc<Channel>,
    pub frames: Arc<Frames>,
    /// The document from which on they were not written, for want of room.
    pub stopped_at: Option<Seq>,
}

struct Sheet {
    channel: Arc<Channel>,
    draft: Draft,
    stopped_at: Option<Seq>,
}

/// The drafts of all the channels that a live batch reaches.
struct Sheets<'a> {
    pen: Pen<'a>,
    sheets: Vec<Sheet>,
    by_channel: HashMap<*const Channel, usize>,
    /// Those that have frames of the document in hand.
    open: Vec<usize>,
    bytes: usize,
}

/// Matches a batch against all the routes, for the channels that somebody is listening to.
pub fn live(feed: &Feed, documents: &[Numbered]) -> Vec<Written> {
    let mut sheets = Sheets {
        pen: Pen {
            broker: &feed.broker,
            shown: None,
        },
        sheets: Vec::new(),
        by_channel: HashMap::default(),
        open: Vec::new(),
        bytes: 0,
    };
    feed.routes.settle();
    for numbered in documents {
        // Locked for each document, so that another thread's settling waits for no whole batch.
        let routes = feed.routes.read();
        with_hits(&routes, &numbered.document, |hits| {
            for (query, found) in hits.iter() {
                let heard = routes
                    .of(query)
                    .iter()
                    .filter(|route| route.channel.is_heard());
                heard.for_each(|route| sheets.write(route, numbered, found));
            }
        });
        sheets.close_document();
    }
    let finish = |Sheet {
                      channel,
                      draft,
                      stopped_at,
                  }| Written {
        channel,
        frames: Arc::new(draft.finish(&feed.broker.backlog)),
        stopped_at,
    };
    sheets.sheets.into_iter().map(finish).collect()
}

impl Sheets<'_> {
    fn write(&mut self, route: &Route, numbered: &Numbered, found: Found<'_>) {
        let index = *self
            .by_channel
            .entry(Arc::as_ptr(&route.channel))
            .or_insert_with(|| {
                let channel = Arc::clone(&route.channel);
                self.sheets.push(Sheet {
                    channel,
                    draft: Draft::default(),
                    stopped_at: None,
                });
                self.sheets.len() - 1
            });
        let Sheet {
            draft, stopped_at, ..
        } = &mut self.sheets[index];
        if stopped_at.is_some() {
            return;
        }
        if !draft.is_in_document() {
            self.open.push(index);
        }
        let limits = &self.pen.broker.config.limits;
        let (others, mut next) = (self.bytes - draft.bytes(), Some(0));
        while let Some(from) = next {
            if draft.bytes() > limits.connection_buffer_bytes / 2
                || others + draft.bytes() > limits.delivery_buffer_bytes / BATCH_SHARE
            {
                draft.abandon_document();
                *stopped_at = Some(numbered.seq);
                break;
            }
            next = self.pen.frame(draft, route, numbered, found, from);
        }
        self.bytes = others + draft.bytes();
    }

    fn close_document(&mut self) {
        for index in self.open.drain(..) {
            let Sheet { channel, draft, .. } = &mut self.sheets[index];
            self.bytes -= draft.bytes();
            draft.close_document(channel.is_prefix());
            self.bytes += draft.bytes();
        }
    }
}

/// A document of which some frames are still to be written.
pub struct Rest {
    numbered: Numbered,
    hits: Hits,
    /// Last first.
    routes: Vec<(QueryId, Route)>,
    from: u64,
}

/// One turn of catching up: frames for one channel, until there are `budget` bytes of them.
pub struct Turn<'a> {
    pen: Pen<'a>,
    channel: &'a Arc<Channel>,
    budget: usize,
    draft: Draft,
}

impl<'a> Turn<'a> {
    pub fn new(broker: &'a Broker, channel: &'a Arc<Channel>, budget: usize) -> Self {
        Self {
            pen: Pen {
                broker,
                shown: None,
            },
            channel,
            budget,
            draft: Draft::default(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.draft.bytes() > self.budget
    }

    /// Matches a document and writes its frames, or as many as fit.
    pub fn start(&mut self, routes: &Routes, numbered: &Numbered) -> Option<Rest> {
        routes.settle();
        let routes = routes.read();
        let rest = with_hits(&routes, &numbered.document, |hits| {
            let all = hits
                .iter()
                .flat_map(|(query, _)| routes.of(query).iter().map(move |route| (query, route)));
            let own = all.filter(|(_, route)| Arc::ptr_eq(&route.channel, self.channel));
            let mut own: Vec<_> = own.map(|(query, route)| (query, route.clone())).collect();
            own.reverse();
            (!own.is_empty()).then(|| Rest {
                numbered: numbered.clone(),
                hits: hits.clone(),
                routes: own,
                from: 0,
            })
        });
        drop(routes);
        self.resume(rest?)
    }

    pub fn resume(&mut self, mut rest: Rest) -> Option<Rest> {
        while let Some((query, route)) = rest.routes.last() {
            if self.is_full() {
                return Some(rest);
            }
            let write = |found| {
                self.pen
                    .frame(&mut self.draft, route, &rest.numbered, found, rest.from)
            };
            match rest.hits.get(*query).and_then(write) {
                Some(next) => rest.from = next,
                None => (rest.from, _) = (0, rest.routes.pop()),
            }
        }
        self.draft.close_document(self.channel.is_prefix());
        None
    }

    pub fn finish(self) -> Frames {
        self.draft.finish(&self.pen.broker.backlog)
    }
}

impl Rest {
    pub fn seq(&self) -> Seq {
        self.numbered.seq
    }
}
