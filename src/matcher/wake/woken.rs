//! From the signs that a document shows to the queries that they wake, and where.
//!
//! The elements that show a sign are listed once for its whole group, so the lists grow with the
//! document plus the woken queries, not with their product.

use std::ops::Range;

use super::guards::{EVERYWHERE, Regions, Survey};
use super::{GroupId, Watcher, Watchers};
use crate::matcher::QueryId;
use crate::matcher::labels::Labelled;
use crate::matcher::prefetch::prefetch;
use crate::matcher::twig::Anchors;
use crate::xml::NodeId;

/// How many queries ahead of the one that is run are on their way from memory.
const AHEAD: usize = 6;

/// A group whose sign the document shows.
struct Shown {
    group: GroupId,
    anchors: Range<u32>,
    /// The names on the paths to its anchors, unless it shares those with other groups.
    path_bits: Option<u32>,
}

/// A woken query, with the part of the anchors that woke it.
struct Wake {
    query: QueryId,
    anchors: Range<u32>,
    /// Anchors in other regions lead to no match.
    regions: Regions,
    anchored: u8,
}

#[derive(Default)]
pub(in crate::matcher) struct Woken {
    shown: Vec<Shown>,
    anchors: Vec<NodeId>,
    survey: Survey,
    wakes: Vec<Wake>,
    merged: Vec<NodeId>,
}

fn part<'a>(anchors: &'a [NodeId], range: &Range<u32>) -> &'a [NodeId] {
    &anchors[range.start as usize..range.end as usize]
}

impl Woken {
    pub(super) fn clear(&mut self) {
        self.shown.clear();
        self.anchors.clear();
        self.wakes.clear();
    }

    #[inline]
    pub(super) fn add_anchors(&mut self, elements: impl Iterator<Item = NodeId>) -> Range<usize> {
        let start = self.anchors.len();
        self.anchors.extend(elements);
        start..self.anchors.len()
    }

    /// Notes the elements that show a group's sign.
    #[inline]
    pub(super) fn show(
        &mut self,
        view: Labelled<'_>,
        group: GroupId,
        elements: impl Iterator<Item = NodeId>,
    ) {
        let anchors = self.add_anchors(elements);
        let path_bits = (self.anchors[anchors.clone()].iter())
            .fold(0, |bits, anchor| bits | view.path_bits(*anchor));
        self.push(group, anchors, Some(path_bits));
    }

    /// The same for some of the anchors that were added before.
    #[inline]
    pub(super) fn show_in_part(&mut self, group: GroupId, anchors: Range<usize>) {
        self.push(group, anchors, None);
    }

    #[inline]
    fn push(&mut self, group: GroupId, anchors: Range<usize>, path_bits: Option<u32>) {
        self.shown.push(Shown {
            group,
            anchors: anchors.start as u32..anchors.end as u32,
            path_bits,
        });
    }

    /// Wakes those watchers of the groups shown whose paths and guards fit the document.
    pub(super) fn wake(&mut self, view: Labelled<'_>, watchers: &[Watchers]) {
        let of = |shown: &Shown| &watchers[shown.group.0 as usize];
        self.shown.iter().map(of).for_each(prefetch);
        let lists = self
            .shown
            .iter()
            .map(of)
            .inspect(|list| list.iter().step_by(2).take(4).for_each(prefetch));
        // Surveying an element costs about as much as running a twig in vain.
        let is_surveyed = lists.map(|list| list.len()).sum::<usize>() >= view.labels.len();
        if is_surveyed {
            self.survey.take(view);
        }
        for shown in &self.shown {
            let path_bits = shown.path_bits.unwrap_or(u32::MAX);
            let signed = match shown.path_bits.filter(|_| is_surveyed) {
                Some(_) => (part(&self.anchors, &shown.anchors).iter())
                    .fold(0, |regions, &anchor| regions | self.survey.region(anchor)),
                None => EVERYWHERE,
            };
            let fits = |watcher: &&Watcher| {
                (watcher.path_bits & !path_bits == 0)
                    & (!is_surveyed || self.survey.may_admit(&watcher.guards))
            };
            for watcher in of(shown).iter().filter(fits) {
                let regions = match is_surveyed {
                    true => self.survey.admit(&watcher.guards, signed),
                    false => signed,
                };
                if regions != 0 {
                    self.wakes.push(Wake {
                        query: watcher.query,
                        anchors: shown.anchors.clone(),
                        regions: if regions == signed {
                            EVERYWHERE
                        } else {
                            regions
                        },
                        anchored: watcher.anchored,
                    });
                }
            }
        }
        self.wakes.sort_unstable_by_key(|wake| wake.query);
    }

    /// The woken queries, in order; one woken by several signs repeats.
    #[cfg(test)]
    pub fn queries(&self) -> impl Iterator<Item = QueryId> {
        self.wakes.iter().map(|wake| wake.query)
    }

    /// Gives each woken query once, in order, and before that to `fetch` and then to `fetch_more`.
    #[inline]
    pub fn for_each(
        &mut self,
        fetch: impl Fn(QueryId),
        fetch_more: impl Fn(QueryId),
        mut each: impl FnMut(QueryId, Anchors<'_>),
    ) {
        let mut far = self.wakes.iter().map(|wake| wake.query);
        let mut near = far.clone();
        far.by_ref().take(2 * AHEAD).for_each(&fetch);
        near.by_ref().take(AHEAD).for_each(&fetch_more);
        for wakes in self.wakes.chunk_by(|a, b| a.query == b.query) {
            far.by_ref().take(wakes.len()).for_each(&fetch);
            near.by_ref().take(wakes.len()).for_each(&fetch_more);
            let mut elements = part(&self.anchors, &wakes[0].anchors);
            if wakes.len() > 1 || wakes[0].regions != EVERYWHERE || !elements.is_sorted() {
                self.merged.clear();
                for wake in wakes {
                    let is_admitted = |&&anchor: &&NodeId| {
                        wake.regions == EVERYWHERE || wake.regions & self.survey.region(anchor) != 0
                    };
                    let anchors = part(&self.anchors, &wake.anchors);
                    self.merged.extend(anchors.iter().filter(is_admitted));
                }
                self.merged.sort_unstable();
                elements = &self.merged;
            }
            let steps = wakes[0].anchored;
            each(wakes[0].query, Anchors { elements, steps });
        }
    }
}
