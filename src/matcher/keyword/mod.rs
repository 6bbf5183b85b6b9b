//! All keyword queries against one document.
//!
//! The document's words are looked up once. Each query watches its rarest term, and beside that
//! keeps a second one that must also occur, so most woken queries are dropped without being read.
//! Those whose terms all occur go on to [`virtual_stack`], which finds the elements.

mod dictionary;
mod occurrences;
mod virtual_stack;

use smallvec::SmallVec;

use super::QueryId;
use super::bits::{Bits, keep};
use super::interner::beside;
use super::labels::Labelled;
use super::names::Names;
use super::prefetch::prefetch;
use crate::query::KeywordQuery;
use crate::xml::NodeId;
use dictionary::{Dictionary, Slot};
use occurrences::Occurrences;
use virtual_stack::{Candidate, VirtualStack};

/// A keyword query as slots: the excluded ones, then each term, each list after its length.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Terms(SmallVec<[Slot; 10]>);

impl Terms {
    #[inline]
    fn lists(&self) -> impl Iterator<Item = &[Slot]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first()?;
            let list;
            (list, rest) = after.split_at(length.index());
            Some(list)
        })
    }

    #[inline]
    fn excluded(&self) -> &[Slot] {
        self.lists().next().unwrap_or_default()
    }

    /// Each term's alternatives.
    #[inline]
    fn wanted(&self) -> impl Iterator<Item = &[Slot]> {
        self.lists().skip(1)
    }
}

#[derive(Clone, Copy)]
struct Watcher {
    query: QueryId,
    /// Another slot that must occur, or else the watched one.
    guard: Slot,
}

#[derive(Default)]
pub(super) struct Keywords {
    dictionary: Dictionary,
    watchers: Vec<SmallVec<[Watcher; 3]>>,
    /// The slots that have watchers.
    watched: Bits,
}

#[derive(Default)]
pub(super) struct KeywordScratch {
    found: Occurrences,
    watched: Vec<Slot>,
    woken: Vec<QueryId>,
    stack: VirtualStack,
}

impl Keywords {
    /// Takes a use of each slot of a query.
    pub fn compile(&mut self, query: &KeywordQuery, names: &mut Names) -> Terms {
        let mut slots = SmallVec::new();
        for list in [&query.excluded].into_iter().chain(&query.terms) {
            slots.push(Slot(list.len() as u32));
            slots.extend(
                list.iter()
                    .map(|phrase| self.dictionary.acquire(phrase, names)),
            );
        }
        Terms(slots)
    }

    pub fn release(&mut self, terms: &Terms, names: &mut Names) {
        for &slot in terms.lists().flatten() {
            self.dictionary.release(slot, names);
        }
    }

    pub fn watch(&mut self, query: QueryId, terms: &Terms) {
        let mut wanted: SmallVec<[&[Slot]; 8]> = terms.wanted().collect();
        wanted.sort_by_key(|term| {
            term.iter()
                .map(|&s| self.dictionary.commonness(s))
                .sum::<u64>()
        });
        let guard = wanted[1..]
            .iter()
            .find(|term| term.len() == 1)
            .map(|term| term[0]);
        for &slot in wanted[0] {
            let guard = guard.unwrap_or(slot);
            beside(&mut self.watchers, slot.0).push(Watcher { query, guard });
            self.watched.set(slot.0, true);
        }
    }

    pub fn unwatch(&mut self, query: QueryId, terms: &Terms) {
        for slot in terms.wanted().flatten() {
            let watchers = beside(&mut self.watchers, slot.0);
            if let Some(at) = watchers.iter().rposition(|watcher| watcher.query == query) {
                watchers.swap_remove(at);
                self.watched.set(slot.0, !watchers.is_empty());
            }
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.dictionary.is_empty()
    }

    /// Reads a document's words, and gives the queries that [`Self::finish`] will look up.
    pub fn wake(
        &self,
        view: Labelled<'_>,
        scratch: &mut KeywordScratch,
    ) -> impl Iterator<Item = QueryId> {
        let KeywordScratch {
            found,
            watched,
            woken,
            ..
        } = scratch;
        found.collect(&self.dictionary, view);
        watched.clone_from(&found.distinct);
        keep(watched, |slot| self.watched.holds(slot.0));
        let lists = watched.iter().map(|slot| &self.watchers[slot.index()]);
        lists.clone().for_each(prefetch);
        lists.clone().for_each(|list| prefetch(&list[..]));
        woken.clear();
        for list in lists {
            let guarded = list.iter().filter(|watcher| found.count(watcher.guard) > 0);
            woken.extend(guarded.map(|watcher| watcher.query));
        }
        woken.sort_unstable();
        woken.dedup();
        woken.iter().copied()
    }

    /// Gives each woken query that matches with its elements, in order. `look_up` gives a query's terms and
    /// whether it has `within`; if so, its elements are all that hold the terms.
    pub fn finish<'m>(
        &self,
        view: Labelled<'_>,
        scratch: &mut KeywordScratch,
        look_up: impl Fn(QueryId) -> Option<(&'m Terms, bool)>,
        mut each: impl FnMut(QueryId, &mut dyn Iterator<Item = NodeId>),
    ) {
        let KeywordScratch {
            found,
            woken,
            stack,
            ..
        } = scratch;
        let occurs = |slots: &[Slot]| slots.iter().any(|&slot| found.count(slot) > 0);
        let mut candidates = Vec::with_capacity(woken.len());
        woken.retain(|&query| {
            let possible = look_up(query).filter(|&(terms, within)| {
                terms.wanted().all(occurs) && (within || !occurs(terms.excluded()))
            });
            candidates
                .extend(possible.map(|(terms, all_holders)| Candidate { terms, all_holders }));
            possible.is_some()
        });
        if candidates.is_empty() {
            return;
        }
        stack.run(view.document, found, self.dictionary.slots, &candidates);
        for results in stack.results.chunk_by(|a, b| a.0 == b.0) {
            each(
                woken[results[0].0 as usize],
                &mut results.iter().map(|result| result.1),
            );
        }
    }
}
