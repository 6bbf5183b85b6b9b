//! Looks a document's values and paths up, and finds the groups whose signs it shows.

use super::needs::Source;
use super::{Field, FieldId, GroupId, Waker, Woken, paths};
use crate::matcher::interner::beside;
use crate::matcher::labels::Labelled;
use crate::matcher::names::Symbol;
use crate::matcher::table::hash;
use crate::query::xpath::to_number;
use crate::xml::{Document, LeafKind, NodeId};

#[derive(Default)]
pub(in crate::matcher) struct WakeScratch {
    cache: paths::Cache,
    /// A group in the high half, and an element that shows its sign in the low.
    sightings: Vec<u64>,
    /// The last element at which each substring was sighted, plus one.
    last_sighted: Vec<u32>,
    /// Values whose entries are on their way from memory.
    hashes: Vec<(FieldId, u32, NodeId)>,
    numbers: Vec<(FieldId, f64, NodeId)>,
    sorted: Vec<f64>,
    /// For each field of elements, the end of the last one that was searched for substrings.
    searched: Vec<(FieldId, NodeId)>,
}

impl WakeScratch {
    #[inline]
    fn sight(&mut self, group: GroupId, element: NodeId) {
        self.sightings.push(sighting(group, element));
    }
}

#[inline]
fn sighting(group: GroupId, element: NodeId) -> u64 {
    u64::from(group.0) << 32 | u64::from(element.0)
}

#[inline]
fn parts(sighting: u64) -> (GroupId, NodeId) {
    (GroupId((sighting >> 32) as u32), NodeId(sighting as u32))
}

impl Waker {
    /// Replaces `woken` with the queries that may match a document.
    pub(in crate::matcher) fn scan(
        &self,
        view: Labelled<'_>,
        scratch: &mut WakeScratch,
        woken: &mut Woken,
    ) {
        scratch.sightings.clear();
        scratch.numbers.clear();
        scratch.searched.clear();
        woken.clear();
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
        for (id, hash, element) in scratch.hashes.drain(..) {
            for &group in self
                .field(id)
                .iter()
                .flat_map(|field| field.equals.under(hash))
            {
                scratch.sightings.push(sighting(group, element));
            }
        }
        if !self.crowds.is_empty() {
            self.scan_crowds(view, &mut scratch.sightings);
        }
        gather(view, scratch, woken);
        self.scan_ranges(scratch, woken);
        woken.wake(view, &self.watchers);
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
            for (_, name, attribute) in view.attributes(element) {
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
            let hash = hash(value);
            field.equals.prefetch(hash);
            scratch.hashes.push((id, hash, element));
        }
        if !field.ranges.is_empty() {
            let number = to_number(value);
            scratch
                .numbers
                .extend((!number.is_nan()).then_some((id, number, element)));
        }
    }

    fn scan_crowds(&self, view: Labelled<'_>, sightings: &mut Vec<u64>) {
        for at in 0..sightings.len() {
            let (values, element) = parts(sightings[at]);
            self.crowds.find(view, values, element, |group| {
                sightings.push(sighting(group, element))
            });
        }
    }

    fn scan_ranges(&self, scratch: &mut WakeScratch, woken: &mut Woken) {
        let WakeScratch {
            numbers, sorted, ..
        } = scratch;
        numbers.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        for values in numbers.chunk_by(|a, b| a.0 == b.0) {
            let Some(field) = self.field(values[0].0) else {
                continue;
            };
            let start = woken.add_anchors(values.iter().map(|value| value.2)).start;
            sorted.clear();
            sorted.extend(values.iter().map(|value| value.1));
            field
                .ranges
                .overlapping(sorted[0], sorted[sorted.len() - 1], |interval, group| {
                    let part = interval.anchors(sorted);
                    if !part.is_empty() {
                        woken.show_in_part(group, start + part.start..start + part.end);
                    }
                });
        }
    }
}

/// Lists the elements of each group that was sighted.
fn gather(view: Labelled<'_>, scratch: &mut WakeScratch, woken: &mut Woken) {
    scratch.sightings.sort_unstable();
    scratch.sightings.dedup();
    for sightings in scratch.sightings.chunk_by(|a, b| a >> 32 == b >> 32) {
        let (group, _) = parts(sightings[0]);
        if let Some(last) = scratch.last_sighted.get_mut(group.0 as usize) {
            *last = 0;
        }
        woken.show(
            view,
            group,
            sightings.iter().map(|&sighting| parts(sighting).1),
        );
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
