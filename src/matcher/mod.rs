//! Many queries against one parse.
//!
//! The cost of a run follows the document and its matches, not the number of queries: each query
//! sleeps until the document shows its rarest sign ([`wake`], [`keyword`]). The compiled queries
//! are shared between threads, each of which brings its own [`Scratch`]. Adding or removing a
//! query touches only that query's entries.

mod bits;
pub mod frame;
mod hits;
mod interner;
mod keyword;
mod labels;
mod names;
mod pattern;
mod prefetch;
mod roster;
mod selector;
mod sieve;
mod strand;
mod subscription;
pub mod table;
#[cfg(test)]
mod tests;
mod twig;
mod wake;

use serde::Serialize;

use crate::graph::{self, DocumentGraph};
use crate::query::{Query, QueryLimits};
use crate::xml::{Document, Node};
pub use hits::{Failure, Found, Hits};
use interner::Interner;
use keyword::{KeywordScratch, Keywords, Terms};
use labels::{Labelled, Labels};
use names::Names;
use pattern::CompiledPattern;
pub use roster::Roster;
use selector::{PartId, PartScratch, Parts, Selector};
pub use subscription::{Deliver, Subscription, check_name};
use twig::{Draft, TwigScratch};
use wake::{Guards, WakeScratch, Waker, Woken};

/// A query's number in its [`Matcher`]. Numbers are dense, and used again after removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueryId(pub u32);

impl QueryId {
    /// The query's place in arrays that have an item for each query.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// How a query is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Evaluation {
    /// Its words and XPaths are all run by the shared matchers, in linear time.
    Shared,
    /// It holds an XPath that is no twig, which once woken is evaluated under the work limit.
    Plain,
}

impl Evaluation {
    /// How any matcher runs a query.
    pub fn of(query: &Query) -> Self {
        let is_twig = |expr| Draft::compile(expr).is_some();
        let shared = match query {
            Query::XPath(expr) => is_twig(expr),
            Query::Keywords(keywords) => keywords.within.iter().all(is_twig),
            Query::Graph(pattern) => pattern::tests(pattern).all(is_twig),
        };
        if shared { Self::Shared } else { Self::Plain }
    }
}

/// A query with as much compiled as can be without a matcher, and so outside a matcher's lock.
pub struct Prepared<'q> {
    query: &'q Query,
    draft: Option<Draft<'q>>,
    guards: Guards,
}

impl<'q> From<&'q Query> for Prepared<'q> {
    fn from(query: &'q Query) -> Self {
        let draft = match query {
            Query::XPath(expr) => Draft::compile(expr),
            Query::Keywords(_) | Query::Graph(_) => None,
        };
        let guards = draft.as_ref().map(Guards::of).unwrap_or_default();
        Self {
            query,
            draft,
            guards,
        }
    }
}

/// A compiled query.
#[derive(PartialEq, Eq, Hash)]
enum Program {
    XPath(Selector),
    Keywords(Terms, Option<PartId>),
    Graph(Box<CompiledPattern>),
}

/// A changing set of compiled queries.
pub struct Matcher {
    programs: Interner<Program>,
    parts: Parts,
    names: Names,
    waker: Waker,
    keywords: Keywords,
    work: u64,
    graph_limits: Option<graph::Limits>,
    probation: graph::Probation,
}

/// One thread's working memory. Any scratch serves any matcher.
#[derive(Default)]
pub struct Scratch {
    labels: Labels,
    wake: WakeScratch,
    woken: Woken,
    twig: TwigScratch,
    keyword: KeywordScratch,
    parts: PartScratch,
}

impl Default for Matcher {
    fn default() -> Self {
        Self::new(&QueryLimits::default())
    }
}

impl Matcher {
    /// A matcher with no queries, which runs those it gets under these limits.
    pub fn new(limits: &QueryLimits) -> Self {
        Self {
            programs: Interner::default(),
            parts: Parts::default(),
            names: Names::default(),
            waker: Waker::default(),
            keywords: Keywords::default(),
            work: limits.work,
            graph_limits: None,
            probation: graph::Probation::default(),
        }
    }

    /// Bounds graph patterns by these limits, instead of by a time that follows the work limit.
    pub fn with_graph_limits(mut self, limits: graph::Limits) -> Self {
        self.graph_limits = Some(limits);
        self
    }

    /// Adds a query. Equal queries share one id, which stays until each of them is removed.
    pub fn insert<'q>(&mut self, query: impl Into<Prepared<'q>>) -> QueryId {
        let Prepared {
            query,
            draft,
            guards,
        } = query.into();
        let known_hash = draft.as_ref().map(Draft::hash);
        known_hash.inspect(|&hash| self.programs.expect(hash));
        let names = &mut self.names;
        let program = match query {
            Query::XPath(expr) => Program::XPath(Selector::new(expr, draft, names)),
            Query::Keywords(query) => Program::Keywords(
                self.keywords.compile(query, names),
                query
                    .within
                    .as_ref()
                    .map(|expr| self.parts.acquire(expr, names)),
            ),
            Query::Graph(pattern) => {
                Program::Graph(CompiledPattern::new(pattern, &mut self.parts, names).into())
            }
        };
        let hash = known_hash.unwrap_or_else(|| table::hash(&program));
        let (number, duplicate) = self.programs.acquire_hashed(hash, program);
        let id = QueryId(number);
        match (duplicate, query, self.programs.get(number)) {
            (Some(duplicate), ..) => self.release(duplicate),
            (_, _, Program::Keywords(terms, _)) => self.keywords.watch(id, terms),
            (_, Query::XPath(expr), _) => self.waker.insert(id, [expr].into_iter(), guards, names),
            (_, Query::Graph(pattern), _) => {
                self.waker
                    .insert(id, pattern::tests(pattern), guards, names)
            }
            (_, Query::Keywords(_), _) => {}
        }
        id
    }

    /// Undoes one [`Self::insert`] that gave this id.
    pub fn remove(&mut self, id: QueryId) {
        let Some(program) = self.programs.release(id.0) else {
            return;
        };
        match &program {
            Program::Keywords(terms, _) => self.keywords.unwatch(id, terms),
            _ => self.waker.remove(id, &mut self.names),
        }
        self.release(program);
    }

    fn release(&mut self, program: Program) {
        match program {
            Program::XPath(selector) => selector.release(&mut self.names),
            Program::Graph(pattern) => pattern.release(&mut self.parts, &mut self.names),
            Program::Keywords(terms, within) => {
                self.keywords.release(&terms, &mut self.names);
                within
                    .into_iter()
                    .for_each(|part| self.parts.release(part, &mut self.names));
            }
        }
    }

    /// Replaces `hits` with every query's answer on a document.
    pub fn run(&self, document: &Document, scratch: &mut Scratch, hits: &mut Hits) {
        hits.clear();
        if self.programs.is_empty() {
            return;
        }
        let Scratch {
            labels,
            wake,
            woken,
            twig,
            keyword,
            parts,
        } = scratch;
        let view = Labelled::new(document, &self.names, labels);
        parts.clear();
        if !self.waker.is_empty() {
            self.waker.scan(view, wake, woken);
            self.run_woken(view, woken, twig, parts, hits);
        }
        if !self.keywords.is_empty() {
            self.run_keywords(view, keyword, parts, hits);
            hits.sort();
        }
    }

    fn run_woken(
        &self,
        view: Labelled<'_>,
        woken: &mut Woken,
        twig: &mut TwigScratch,
        parts: &mut PartScratch,
        hits: &mut Hits,
    ) {
        let fetch = |id: QueryId| self.programs.prefetch(id.0);
        let fetch_twig = |id: QueryId| {
            if let Program::XPath(Selector::Twig(twig)) = self.programs.get(id.0) {
                twig.prefetch();
            }
        };
        let graph = DocumentGraph::new(view.document);
        woken.for_each(fetch, fetch_twig, |id, anchors| {
            match self.programs.get(id.0) {
                Program::XPath(selector) => {
                    hits.record(id, |out| {
                        selector.select(view, anchors, self.work, twig, out)
                    });
                }
                Program::Graph(pattern) => {
                    hits.record_rows(id, pattern.solve(view, &graph, self, parts));
                }
                Program::Keywords(..) => {}
            }
        });
    }

    fn run_keywords(
        &self,
        view: Labelled<'_>,
        scratch: &mut KeywordScratch,
        parts: &mut PartScratch,
        hits: &mut Hits,
    ) {
        let look_up = |id: QueryId| match self.programs.get(id.0) {
            Program::Keywords(terms, within) => Some((terms, within.is_some())),
            _ => None,
        };
        self.keywords
            .wake(view, scratch)
            .for_each(|id| self.programs.prefetch(id.0));
        self.keywords
            .finish(view, scratch, look_up, |id, elements| {
                hits.record(id, |out| {
                    let &Program::Keywords(_, Some(within)) = self.programs.get(id.0) else {
                        out.extend(elements.map(Node::from));
                        return Ok(());
                    };
                    parts.trim();
                    let selected = self.parts.select(within, view, self.work, parts)?;
                    let selected = &parts.elements[selected];
                    out.extend(
                        elements
                            .filter(|e| selected.binary_search(e).is_ok())
                            .map(Node::from),
                    );
                    Ok(())
                });
            });
    }
}
