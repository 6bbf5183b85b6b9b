//! Lists of region codes for the joins: from the path summary, or from single elements.

use super::Engine;
use super::joins::Region;
use crate::index::Searcher;
use crate::index::segment::{ElementId, PathId};

/// Looking one element up costs about as much as reading this many in a list.
pub const LOOKUP_COST: usize = 8;

impl Searcher<'_> {
    /// Sorted elements as a stream for each path.
    pub(super) fn regions(&self, elements: Vec<ElementId>) -> Vec<Region> {
        let nodes = &self.segment.nodes;
        let region = |start| Region {
            class: nodes.path(start).0,
            start,
            end: nodes.end(start),
        };
        let mut regions: Vec<_> = elements.into_iter().map(region).collect();
        regions.sort_by_key(|region| region.class);
        regions
    }

    /// Turns a stream for each path into the streams that an engine joins.
    pub(super) fn arrange(&self, engine: Engine, regions: &mut [Region]) {
        if engine == Engine::Join {
            regions.sort_by_cached_key(|region| self.segment.nodes.breadth_first(region.start));
            for region in regions {
                region.class = self.segment.summary.depth(PathId(region.class));
            }
        }
    }

    /// The lists of some paths. Of a long one, only what lies in the regions `around` is read.
    pub(super) fn read_lists(
        &self,
        paths: &[PathId],
        around: Option<&[Region]>,
        expected: usize,
    ) -> Vec<Region> {
        let summary = &self.segment.summary;
        let mut found = Vec::with_capacity(expected);
        for &path in paths {
            let class = path.0;
            let mut read = |rows| {
                summary.read_list(rows, &mut found, |start, end| Region { class, start, end })
            };
            let mut rows = summary.narrow(summary.list(path), &self.elements);
            let Some(regions) = around.filter(|around| around.len() * LOOKUP_COST < rows.len())
            else {
                read(rows);
                continue;
            };
            for region in regions {
                let inside = summary.narrow(rows.clone(), &(region.start..region.end));
                rows.start = inside.end;
                read(inside);
            }
        }
        found
    }
}
