//! Walks a stream stretch by stretch: through a segment where there is one, else through the log.

use std::ops::{ControlFlow, RangeInclusive};

use bytes::Bytes;
use tokio::sync::mpsc;

use super::indexed::Indexed;
use super::page::Page;
use super::{Clock, LogHost, Request, Stop};
use crate::archive::catalog::{Catalog, Entry};
use crate::archive::{Shared, records, rfc3339};
use crate::index::{Method, Plan, Search, Searcher, Strategy};
use crate::log::{Record, Seq};
use crate::matcher::frame::Renderer;
use crate::matcher::{Failure, Found, Hits, Matcher, Scratch};
use crate::query::Query;
use crate::xml::Document;

/// One query at work.
struct Run<'q> {
    shared: &'q Shared,
    catalog: &'q Catalog,
    request: &'q Request,
    clock: &'q Clock<'q>,
    search: Search,
    page: Page<'q>,
    plan: Plan,
    live: Option<Live>,
}

/// The live matcher with just this query, made when a document first has to be parsed.
struct Live {
    matcher: Matcher,
    scratch: Scratch,
    hits: Hits,
    document: Document,
}

/// Sends the whole answer to a request.
pub fn answer(
    shared: &Shared,
    catalog: &Catalog,
    request: &Request,
    clock: &Clock,
    sender: mpsc::Sender<Bytes>,
) {
    let search = match request.strategy {
        Strategy::Scan => Search::Scan,
        _ => Search::new(&request.query),
    };
    shared.observe(catalog, &search, request.strategy);
    let mut plan = Plan::default();
    plan.strategy = Strategy::Scan;
    let page = Page::new(request, catalog.stream.name(), clock, sender);
    let mut run = Run {
        shared,
        catalog,
        request,
        clock,
        search,
        page,
        plan,
        live: None,
    };
    let outcome = run.walk();
    run.page
        .finish(outcome, request.explain.then_some(&run.plan));
}

impl Run<'_> {
    fn walk(&mut self) -> Result<(), Stop> {
        let stream = &self.catalog.stream;
        let last = self.request.to.min(stream.bounds().last);
        // After a search has met a record that is damaged or gone, the documents up to it are scanned.
        let mut scan_through = Seq(0);
        loop {
            self.page.advance(stream.bounds().first);
            let first = self.page.next_seq();
            if first > last {
                return Ok(());
            }
            self.clock.check()?;
            let outcome = match self.search {
                Search::Scan => self.scan(first..=last),
                _ if first <= scan_through => self.scan(first..=scan_through),
                _ => self.stretch(first, last),
            };
            self.page.roll_back();
            match outcome {
                Err(stop @ Stop::Expired(seq)) if self.page.is_midway() => self.fail(seq, &stop)?,
                Err(Stop::Expired(seq) | Stop::Damaged(seq, _)) => scan_through = seq,
                other => other?,
            }
            self.page.send_if_due()?;
        }
    }

    fn stretch(&mut self, first: Seq, last: Seq) -> Result<(), Stop> {
        let stretch = self.catalog.sound_stretch(first, last)?;
        let Some(entry) = stretch.entry else {
            return self.scan(stretch.seqs);
        };
        let mut unindexed = entry
            .segment
            .documents
            .unindexed()
            .map(|document| Seq(entry.segment.seq(document)));
        let end = match unindexed.find(|seq| stretch.seqs.contains(seq)) {
            Some(seq) if seq == first => return self.scan(first..=first),
            Some(seq) => seq,
            None => stretch.seqs.end().next(),
        };
        match self.search_segment(&entry, first, end) {
            Ok(()) => self.page.advance(end),
            Err(Stop::Index(flaw)) => {
                self.catalog.condemn(&entry, &flaw);
                self.page.roll_back();
                self.scan(self.page.next_seq()..=end.previous())?;
            }
            Err(stop) => return Err(stop),
        }
        Ok(())
    }

    fn search_segment(&mut self, entry: &Entry, first: Seq, end: Seq) -> Result<(), Stop> {
        let (request, segment) = (self.request, &entry.segment);
        if self.plan.method == Method::Scan {
            self.plan.method = self.search.method();
            self.plan.strategy = if request.strategy == Strategy::Auto {
                Strategy::FIndex
            } else {
                request.strategy
            };
        }
        self.plan.segments += 1;
        let mut host = LogHost::new(&self.catalog.stream, self.clock);
        host.reader.small_records = entry.has_small_documents();
        let (documents, plan) = (
            entry.document(first)..entry.document(end),
            request.explain.then_some(&mut self.plan),
        );
        let searcher = Searcher::new(segment, documents, request.strategy, &mut host, plan);
        let indexed = Indexed {
            segment,
            searcher,
            request,
            clock: self.clock,
        };
        for seq in indexed.answer(&self.search, &mut self.page)? {
            let record = host
                .reader
                .record(seq)
                .map_err(|error| Stop::reading(seq, error))?;
            self.match_record(record.ok_or(Stop::Expired(seq))?)?;
        }
        Ok(())
    }

    fn scan(&mut self, seqs: RangeInclusive<Seq>) -> Result<(), Stop> {
        let end = seqs.end().next();
        for (seq, record) in records::in_order(&self.catalog.stream, seqs) {
            match record.map_err(|error| Stop::reading(seq, error)) {
                Ok(record) => self.match_record(record)?,
                Err(stop @ Stop::Damaged(..)) => self.fail(seq, &stop)?,
                Err(stop) => return Err(stop),
            }
        }
        self.page.advance(end);
        Ok(())
    }

    /// Matches one document exactly as it would be matched live.
    fn match_record(&mut self, record: Record) -> Result<(), Stop> {
        self.page.advance(record.seq);
        self.clock.check()?;
        self.plan.scanned_documents += 1;
        let room = self.shared.room_to_parse(record.data.len(), self.clock)?;
        let outcome = self.match_parsed(record);
        if room.is_some() {
            self.live = None;
        }
        match outcome {
            // A pattern that the clock cut short can be taken up again.
            Err(Stop::Failed(seq, failure)) => self
                .clock
                .check()
                .and_then(|()| self.page.fail(seq, &failure)),
            other => other,
        }
    }

    fn match_parsed(&mut self, Record { seq, time, data }: Record) -> Result<(), Stop> {
        let (request, page) = (self.request, &mut self.page);
        let Live {
            matcher,
            scratch,
            hits,
            document,
        } = self
            .live
            .get_or_insert_with(|| Live::new(request, self.clock));
        if let Err(error) = document.load(&data) {
            return page.fail(
                seq,
                &Failure {
                    code: "storage_damaged",
                    message: error.to_string(),
                },
            );
        }
        drop(data);
        matcher.run(document, scratch, hits);
        let Some((_, found)) = hits.iter().next() else {
            page.advance(seq.next());
            return page.send_if_due();
        };
        let failed = |failure| Stop::Failed(seq, failure);
        let total = match (found, &request.query) {
            (Found::Rows(rows), Query::Graph(pattern)) => {
                if request.explain {
                    self.plan
                        .add_graph(document.elements().len(), || rows.matches.explain(pattern));
                }
                rows.matches.count(page.enough(seq)).map_err(Failure::from)
            }
            _ => found.count(),
        };
        let total = total.map_err(failed)?;
        page.add(seq, total, |page, mut wanted| {
            let time = rfc3339(time);
            let renderer = Renderer {
                head: page.head(seq, Some(&time)),
                document,
                deliver: request.deliver,
            };
            let one_frame = |_: &mut String| ControlFlow::Break(());
            while let Some(next) = renderer
                .frames(found, wanted.clone(), &mut page.out, one_frame)
                .map_err(failed)?
            {
                page.frame_ends(next)?;
                wanted.start = next;
            }
            Ok(())
        })
    }

    fn fail(&mut self, seq: Seq, stop: &Stop) -> Result<(), Stop> {
        self.page.fail(
            seq,
            &Failure {
                code: stop.code(),
                message: stop.to_string(),
            },
        )
    }
}

impl Live {
    fn new(request: &Request, clock: &Clock) -> Self {
        let mut matcher = Matcher::new(&request.limits).with_graph_limits(clock.graph_limits());
        matcher.insert(&request.query);
        Self {
            matcher,
            scratch: Scratch::default(),
            hits: Hits::default(),
            document: Document::default(),
        }
    }
}
