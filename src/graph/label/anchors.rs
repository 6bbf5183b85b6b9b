//! The graph of anchors: all that reachability needs to know of a document.
//!
//! An anchor is the root or the target of a reference. It owns its subtree, less the subtrees of
//! the anchors inside it. A path can enter what an anchor owns only through the anchor, which
//! reaches all of it, so the far larger graph of elements need never be walked.

use bytemuck::{Pod, Zeroable};

use crate::graph::lists::Lists;
use crate::graph::references::{Reference, leaving};
use crate::graph::spans::{Span, gallop};
use crate::graph::store::Tree;
use crate::xml::NodeId;

/// Consecutive elements with one owner, up to the start of the next region.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Region {
    pub start: u32,
    /// The owner's number, above two flags.
    tag: u32,
}

/// The region starts with its owner, to which something refers.
const OPENS: u32 = 1;
/// The owner lies on a cycle.
const CYCLIC: u32 = 2;

impl Region {
    #[inline]
    pub fn owner(self) -> u32 {
        self.tag >> 2
    }

    /// Whether `element` is the owner itself, and the target of a reference.
    #[inline]
    pub fn opens_at(self, element: u32) -> bool {
        self.tag & OPENS != 0 && self.start == element
    }

    #[inline]
    pub fn is_cyclic(self) -> bool {
        self.tag & CYCLIC != 0
    }

    /// The same region, with its owner known by another number.
    pub fn renumbered(self, owner: u32, cyclic: bool) -> Self {
        let flags = (self.tag & OPENS) | if cyclic { CYCLIC } else { 0 };
        let tag = owner << 2 | flags;
        Self { tag, ..self }
    }
}

/// Regions that cover a document, in order. Never empty.
#[derive(Clone, Copy)]
pub struct Regions<'a>(pub &'a [Region]);

impl<'a> Regions<'a> {
    /// The region that holds an element, and those after it.
    #[inline]
    pub fn from(self, element: u32) -> Self {
        let after = self.0.partition_point(|region| region.start <= element);
        Self(&self.0[after.saturating_sub(1)..])
    }

    /// As [`Self::from`], for an element that is likely to lie in one of the first regions.
    #[inline]
    pub fn skip_to(self, element: u32) -> Self {
        let after = gallop(self.0, |region| region.start <= element);
        Self(&self.0[after.saturating_sub(1)..])
    }

    #[inline]
    pub fn first(self) -> Region {
        self.0[0]
    }

    /// The owners that a subtree leads to: those nested in it and those it refers to.
    pub fn entered(
        self,
        subtree: Span<u32>,
        references: &'a [Reference],
    ) -> impl Iterator<Item = u32> {
        let nested = self.from(subtree.start).0[1..]
            .iter()
            .take_while(move |region| region.start < subtree.end)
            .filter(|region| region.tag & OPENS != 0)
            .map(|region| region.owner());
        let referred = leaving(references, subtree.start, subtree.end)
            .iter()
            .map(move |edge| self.from(edge.target).first().owner());
        nested.chain(referred)
    }
}

/// The anchors, numbered in document order, and the edges between them.
pub struct Anchors {
    /// Each anchor and its descendants.
    pub subtrees: Vec<Span<u32>>,
    pub regions: Vec<Region>,
    /// For each anchor, those nested in or referred to by what it owns. A root to which nothing
    /// refers has none, since no path passes through it.
    pub successors: Lists<u32>,
}

impl Anchors {
    pub fn new(tree: &dyn Tree, references: &[Reference]) -> Self {
        let mut elements: Vec<u32> = references.iter().map(|edge| edge.target).collect();
        let root_is_target = elements.contains(&0);
        elements.push(0);
        elements.sort_unstable();
        elements.dedup();
        let subtree = |&element: &u32| Span::new(element, tree.end(NodeId(element)).0);
        let subtrees: Vec<_> = elements.iter().map(subtree).collect();

        let (mut regions, mut edges) = nest(&subtrees);
        let mut rest = Regions(&regions);
        for edge in references {
            rest = rest.skip_to(edge.source);
            let target = elements.partition_point(|&element| element < edge.target);
            edges.push((rest.first().owner(), target as u32));
        }
        if !root_is_target {
            regions[0].tag &= !OPENS;
            edges.retain(|&(from, _)| from != 0);
        }
        Self {
            successors: Lists::grouped(subtrees.len(), edges.iter().copied()),
            subtrees,
            regions,
        }
    }
}

/// Cuts a document into regions, and pairs each anchor with those directly inside it.
fn nest(subtrees: &[Span<u32>]) -> (Vec<Region>, Vec<(u32, u32)>) {
    let mut regions: Vec<Region> = Vec::new();
    let mut begin = |start: u32, tag: u32| {
        regions.pop_if(|last| last.start == start);
        regions.push(Region { start, tag });
    };
    let mut edges = Vec::new();
    let mut open: Vec<u32> = Vec::new();
    for anchor in 0..=subtrees.len() as u32 {
        let start = subtrees.get(anchor as usize).map(|subtree| subtree.start);
        while let [.., outer, inner] = open[..]
            && let end = subtrees[inner as usize].end
            && start.is_none_or(|start| end <= start)
        {
            begin(end, outer << 2);
            open.pop();
        }
        if let Some(start) = start {
            begin(start, anchor << 2 | OPENS);
            edges.extend(open.last().map(|&outer| (outer, anchor)));
            open.push(anchor);
        }
    }
    (regions, edges)
}
