//! Tests of an element's place among its siblings.
//!
//! The siblings are found afresh in the node table, since filtering and other tests have already
//! dropped some that count.

use super::joins::Region;
use super::{Engine, Place};
use crate::index::segment::NameSet;
use crate::index::{Result, Searcher};

impl Searcher<'_> {
    /// Keeps the elements that have a place among their siblings with these names.
    pub(super) fn keep_placed(
        &mut self,
        engine: Engine,
        names: &NameSet,
        place: &Place,
        found: &mut Vec<Region>,
    ) -> Result<()> {
        let (segment, nodes) = (self.segment, &self.segment.nodes);
        let (mut parents, mut siblings) = (Vec::new(), Vec::new());
        for region in &*found {
            match nodes.parent(region.start) {
                Some(parent) => parents.push(parent),
                None => siblings.push(region.start),
            }
        }
        parents.sort();
        parents.dedup();
        let children = parents
            .into_iter()
            .flat_map(|parent| nodes.children(parent));
        siblings.extend(children.filter(|&child| names.contains(segment.name(child))));
        if !place.among.is_empty() {
            siblings.sort();
            let mut counted = self.regions(siblings);
            self.arrange(engine, &mut counted);
            for test in &place.among {
                self.keep_passing(engine, names, test, &mut counted)?;
            }
            siblings = counted.iter().map(|region| region.start).collect();
            siblings.sort_by_cached_key(|&sibling| (nodes.parent(sibling), sibling));
        }
        let mut placed = Vec::new();
        for family in siblings.chunk_by(|&a, &b| {
            nodes
                .parent(a)
                .is_some_and(|parent| nodes.parent(b) == Some(parent))
        }) {
            let passing = family
                .iter()
                .zip(1..)
                .filter(|&(_, position)| place.holds(position, family.len()));
            placed.extend(passing.map(|(&sibling, _)| sibling));
        }
        placed.sort();
        found.retain(|region| placed.binary_search(&region.start).is_ok());
        Ok(())
    }
}
