//! Looks a document's values and paths up, and lists the queries that they wake.
//!
//! The elements that show a sign are listed once for its whole group, so the lists grow with the
//! document plus the woken queries, not with their product.

use std::hash::BuildHasher;
use std::ops::Range;

use super::needs::Source;
use super::trie::State;
use super::{Field, FieldId, GroupId, Waker, paths};
use crate::matcher::QueryId;
use crate::matcher::interner::{beside, spread};
use crate::matcher::names::{Labelled, Symbol};
use crate::matcher::prefetch::prefetch;
use crate::matcher::twig::Anchors;
use crate::query::xpath::to_number;
use crate::xml::{Document, LeafKind, NodeId};

/// A woken query, with the part of the anchors that woke it.
struct Wake {
    query: QueryId,
    anchors: Range<u32>,
    anchored: u8,
}

#[derive(Default)]
pub(in crate::matcher) struct WakeScratch {
    cache: paths::Cache,
    climbing: [Vec<State>; 2],
    /// A group in the high half, and an element that shows its sign in the low.
    sightings: Vec<u64>,
    /// The last element at which each substring was sighted, plus one.
    last_sighted: Vec<u32>,
    numbers: Vec<(FieldId, f64, NodeId)>,
    sorted: Vec<f64>,
    /// For each field of elements, the end of the last one that was searched for substrings.
    searched: Vec<(FieldId, NodeId)>,
    anchors: Vec<NodeId>,
    wakes: Vec<Wake>,
    merged: Vec<NodeId>,
}

impl WakeScratch {
    /// The woken queries, in order; one woken by several signs repeats.
    pub fn queries(&self) -> impl Iterator<Item = QueryId> {
        self.wakes.iter().map(|wake| wake.query)
    }

    /// Gives each woken query once, in order.
    #[inline]
    pub fn for_each(&mut self, mut each: impl FnMut(QueryId, Anchors<'_>)) {
        let part =
            |wake: &Wake| &self.anchors[wake.anchors.start as usize..wake.anchors.end as usize];
        for wakes in self.wakes.chunk_by(|a, b| a.query == b.query) {
            let mut elements = part(&wakes[0]);
            if wakes.len() > 1 || !elements.is_sorted() {
                self.merged.clear();
                self.merged.extend(wakes.iter().flat_map(part));
                self.merged.sort_unstable();
                elements = &self.merged;
            }
            let steps = wakes[0].anchored;
            each(wakes[0].query, Anchors { elements, steps });
        }
    }

    #[inline]
    fn sight(&mut self, group: GroupId, element: NodeId) {
        self.sightings.push(sighting(group, element));
    }
}

#[inline]
fn sighting(group: GroupId, element: NodeId) -> u64 {
    u64::from(group.0) << 32 | u64::from(element.0)
}

impl Waker {
    pub(in crate::matcher) fn scan(&self, view: Labelled<'_>, scratch: &mut WakeScratch) {
        scratch.sightings.clear();
        scratch.numbers.clear();
        scratch.searched.clear();
        scratch.anchors.clear();
        scratch.wakes.clear();
        if let Some(group) = self.always {
            scratch.sight(group, NodeId::ROOT);
        }
        if !self.paths.trie.is_empty() {
            let WakeScratch {
                cache, sightings, ..
            } = scratch;
            self.paths.run(view, cache, |group, element| {
                sightings.push(sighting(group, element))
            });
        }
        self.scan_values(view, scratch);
        if !self.ancestry.trie.is_empty() {
            self.scan_ancestry(view, scratch);
        }
        self.wake_sighted(view, scratch);
        self.wake_ranges(scratch);
        scratch.wakes.sort_unstable_by_key(|wake| wake.query);
    }

    fn scan_values(&self, view: Labelled<'_>, scratch: &mut WakeScratch) {
        let (document, watched) = (view.document, |source| self.sources[source as usize] > 0);
        for element in document.ids().filter(|_| watched(Source::Element)) {
            for (id, field) in self.fields_for(Source::Element, view.symbol(element)) {
                self.look_up(id, field, document.element_value(element), element, scratch);
                if !field.substrings.is_empty() {
                    search_element(document, id, field, element, scratch);
                }
            }
        }
        let mut leaf_value = |source, name, value, element: NodeId| {
            for (id, field) in self.fields_for(source, name) {
                self.look_up(id, field, value, element, scratch);
                field
                    .substrings
                    .search(value, |group, _| sight_substring(group, element, scratch));
            }
        };
        for element in document.ids().filter(|_| watched(Source::Attribute)) {
            for attribute in document.attributes(element) {
                let name = view.names.find(document.local(attribute.name));
                leaf_value(
                    Source::Attribute,
                    name,
                    document.attribute_value(attribute),
                    element,
                );
            }
        }
        for leaf in document.leaves().iter().filter(|_| watched(Source::Text)) {
            if let (LeafKind::Text, Some(parent)) = (leaf.kind, leaf.parent()) {
                leaf_value(
                    Source::Text,
                    view.symbol(parent),
                    document.leaf_value(leaf),
                    parent,
                );
            }
        }
    }

    #[inline]
    fn field(&self, id: FieldId) -> Option<&Field> {
        self.fields.get(id.0 as usize)?.as_deref()
    }

    /// The fields that a value under this name is in: the name's own, and that of `*`.
    #[inline]
    fn fields_for(&self, source: Source, name: Symbol) -> impl Iterator<Item = (FieldId, &Field)> {
        let with_id = |id| Some((id, self.field(id)?));
        let named = with_id(FieldId::new(source, name)).filter(|_| name != Symbol::ANY);
        named
            .into_iter()
            .chain(with_id(FieldId::new(source, Symbol::ANY)))
    }

    #[inline]
    fn look_up(
        &self,
        id: FieldId,
        field: &Field,
        value: &str,
        element: NodeId,
        scratch: &mut WakeScratch,
    ) {
        if let Some(group) = field.present {
            scratch.sight(group, element);
        }
        if value.len() <= field.longest && !field.equals.is_empty() {
            let hash = self.hasher.hash_one(value) as u32;
            for &(filed, group) in field.equals.iter_hash(spread(hash)) {
                if filed == hash {
                    scratch.sight(group, element);
                }
            }
        }
        if !field.ranges.is_empty() {
            let number = to_number(value);
            scratch
                .numbers
                .extend((!number.is_nan()).then_some((id, number, element)));
        }
    }

    fn scan_ancestry(&self, view: Labelled<'_>, scratch: &mut WakeScratch) {
        let WakeScratch {
            sightings,
            climbing,
            ..
        } = scratch;
        for at in 0..sightings.len() {
            let (values, element) = (
                GroupId((sightings[at] >> 32) as u32),
                NodeId(sightings[at] as u32),
            );
            if let Some(start) = self.ancestry.start(values) {
                self.ancestry
                    .climb(view, start, element, climbing, |group| {
                        sightings.push(sighting(group, element))
                    });
            }
        }
    }

    fn wake_sighted(&self, view: Labelled<'_>, scratch: &mut WakeScratch) {
        scratch.sightings.sort_unstable();
        scratch.sightings.dedup();
        let groups = scratch
            .sightings
            .iter()
            .map(|sighting| &self.watchers[(sighting >> 32) as usize]);
        groups.clone().for_each(prefetch);
        groups.for_each(|watchers| prefetch(&watchers[..]));
        for sightings in scratch.sightings.chunk_by(|a, b| a >> 32 == b >> 32) {
            let (group, start) = ((sightings[0] >> 32) as usize, scratch.anchors.len());
            if let Some(last) = scratch.last_sighted.get_mut(group) {
                *last = 0;
            }
            scratch
                .anchors
                .extend(sightings.iter().map(|&sighting| NodeId(sighting as u32)));
            let anchors = scratch.anchors[start..].iter();
            let path_bits = anchors.fold(0, |bits, anchor| {
                bits | view.labels[anchor.index()].path_bits
            });
            self.wake(
                group,
                path_bits,
                start..scratch.anchors.len(),
                &mut scratch.wakes,
            );
        }
    }

    fn wake_ranges(&self, scratch: &mut WakeScratch) {
        let WakeScratch {
            numbers,
            sorted,
            anchors,
            wakes,
            ..
        } = scratch;
        numbers.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        for values in numbers.chunk_by(|a, b| a.0 == b.0) {
            let Some(field) = self.field(values[0].0) else {
                continue;
            };
            let start = anchors.len();
            anchors.extend(values.iter().map(|value| value.2));
            sorted.clear();
            sorted.extend(values.iter().map(|value| value.1));
            field
                .ranges
                .overlapping(sorted[0], sorted[sorted.len() - 1], |interval, group| {
                    let part = interval.anchors(sorted);
                    if !part.is_empty() {
                        self.wake(
                            group.0 as usize,
                            u32::MAX,
                            start + part.start..start + part.end,
                            wakes,
                        );
                    }
                });
        }
    }

    #[inline]
    fn wake(&self, group: usize, path_bits: u32, anchors: Range<usize>, wakes: &mut Vec<Wake>) {
        let fitting = self.watchers[group]
            .iter()
            .filter(|w| w.path_bits & !path_bits == 0);
        wakes.extend(fitting.map(|watcher| Wake {
            query: watcher.query,
            anchors: anchors.start as u32..anchors.end as u32,
            anchored: watcher.anchored,
        }));
    }
}

/// A long text may repeat a substring without end, so repeats are dropped as they come.
fn sight_substring(group: GroupId, element: NodeId, scratch: &mut WakeScratch) {
    if std::mem::replace(beside(&mut scratch.last_sighted, group.0), element.0 + 1) != element.0 + 1
    {
        scratch.sight(group, element);
    }
}

/// Searches only the outermost elements of a field, and sights each occurrence where it starts:
/// every element that holds it is on the path to there.
fn search_element(
    document: &Document,
    id: FieldId,
    field: &Field,
    element: NodeId,
    scratch: &mut WakeScratch,
) {
    scratch.searched.retain(|&(_, end)| element < end);
    if scratch.searched.iter().any(|&(searched, _)| searched == id) {
        return;
    }
    let end = document.end(element);
    scratch.searched.push((id, end));
    let (base, rows) = (
        document.text_range(element).start,
        element.index()..end.index(),
    );
    field
        .substrings
        .search(document.element_value(element), |group, start| {
            // The last element to start at or before it is the one that holds it, or lies below that.
            let starts_by =
                |row: usize| document.text_range(NodeId(row as u32)).start <= base + start;
            let (mut low, mut high) = (rows.start, rows.end);
            while high - low > 1 {
                let middle = low.midpoint(high);
                (low, high) = if starts_by(middle) {
                    (middle, high)
                } else {
                    (low, middle)
                };
            }
            sight_substring(group, NodeId(low as u32), scratch);
        });
}
