//! The F&B index: the coarsest grouping of elements that no structural twig can tell apart.
//!
//! Two elements share a node when their parents do and their subtrees have the same shape. The
//! nodes form a tree, and a twig selects a node in it exactly when it selects the node's elements.

use std::ops::Range;

use foldhash::HashMap;

use super::shapes::Shapes;
use crate::index::Segment;
use crate::index::segment::{ElementId, NameId, TagId};

/// A node of the F&B index, in preorder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FbId(pub u32);

impl FbId {
    /// Stands for all document nodes.
    pub const DOCUMENT: Self = Self(0);

    fn index(self) -> usize {
        self.0 as usize
    }

    /// The next node in preorder.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// A node's region code, and what it hangs from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Code {
    pub start: FbId,
    pub end: FbId,
    /// Its parent. At the end of a part of several steps, the parent of the first step's node.
    pub hook: FbId,
}

/// A row of the index.
#[derive(Clone, Copy)]
pub struct Node {
    pub name: NameId,
    pub end: FbId,
    pub parent: FbId,
}

/// The F&B index of one segment.
pub struct FbIndex {
    nodes: Vec<Node>,
    /// Where each node's elements start in `elements`, and where the last node's end.
    extent_starts: Vec<u32>,
    elements: Vec<ElementId>,
    /// The parts of one label, which are always kept.
    by_tag: HashMap<TagId, Vec<Code>>,
}

impl FbIndex {
    /// Builds it in time linear in the elements, but for sorting each element's children.
    pub fn build(segment: &Segment) -> Self {
        let (shapes, mut places) = Shapes::of(segment);
        // The parent comes first, so its place is already a node when its children add to it.
        for element in 0..places.len() {
            let parent = segment.nodes.parent(ElementId(element as u32));
            places[element] += parent.map_or(0, |parent| places[parent.index()]);
        }
        let nodes = shapes.unfold(segment);
        let (extent_starts, elements) = extents(&places, nodes.len());
        let mut index = Self {
            nodes,
            extent_starts,
            elements,
            by_tag: HashMap::default(),
        };
        index.by_tag = index.list_by_tag(segment);
        index
    }

    fn list_by_tag(&self, segment: &Segment) -> HashMap<TagId, Vec<Code>> {
        let (names, mut tags) = (&segment.names, HashMap::default());
        let mut lists: HashMap<TagId, Vec<Code>> = HashMap::default();
        for node in (1..self.nodes.len() as u32).map(FbId) {
            let tag = tags.entry(self.name(node)).or_insert_with_key(|&name| {
                TagId(names.with_local_name(names.parts(name).local).start)
            });
            lists.entry(*tag).or_default().push(self.code(node));
        }
        lists.values_mut().for_each(Vec::shrink_to_fit);
        lists
    }

    /// How many nodes it has, the document's left out.
    pub fn node_count(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        self.nodes.len() * (size_of::<Node>() + size_of::<Code>() + size_of::<u32>())
            + Self::least_bytes(self.elements.len())
            + self.by_tag.capacity() * size_of::<(TagId, Vec<Code>)>()
    }

    /// What even the most regular data takes.
    pub(super) fn least_bytes(elements: usize) -> usize {
        elements * size_of::<ElementId>()
    }

    #[inline]
    pub(super) fn name(&self, node: FbId) -> NameId {
        self.nodes[node.index()].name
    }

    #[inline]
    pub(super) fn code(&self, node: FbId) -> Code {
        let Node { end, parent, .. } = self.nodes[node.index()];
        Code {
            start: node,
            end,
            hook: parent,
        }
    }

    /// A node's descendants, in preorder.
    pub(super) fn below(&self, code: Code) -> impl Iterator<Item = Code> {
        (code.start.next().0..code.end.0).map(|node| self.code(FbId(node)))
    }

    /// A node's children, in preorder.
    pub(super) fn children(&self, code: Code) -> impl Iterator<Item = Code> {
        let at = move |node| (node < code.end).then(|| self.code(node));
        std::iter::successors(at(code.start.next()), move |child| at(child.end))
    }

    /// The nodes with a local name, in preorder.
    pub(super) fn tagged(&self, tag: TagId) -> &[Code] {
        self.by_tag.get(&tag).map_or(&[], Vec::as_slice)
    }

    #[inline]
    fn extent(&self, node: FbId) -> &[ElementId] {
        let starts = &self.extent_starts[node.index()..node.index() + 2];
        &self.elements[starts[0] as usize..starts[1] as usize]
    }

    /// The elements of some nodes that lie in a range, in document order.
    pub(super) fn elements(&self, nodes: &[Code], range: &Range<ElementId>) -> Vec<ElementId> {
        let is_whole = range.start.0 == 0 && range.end.index() >= self.elements.len();
        let extents = nodes.iter().map(|code| self.extent(code.start));
        let extents = extents.map(|all| if is_whole { all } else { within(all, range) });
        let count: usize = extents.clone().map(<[_]>::len).sum();
        let words = (range.end.index().saturating_sub(range.start.index())).div_ceil(64);
        let mut elements = Vec::with_capacity(count);
        if nodes.len() <= FEW_EXTENTS || count * SORT_COST < words {
            extents.for_each(|extent| elements.extend_from_slice(extent));
            elements.sort();
            return elements;
        }
        let mut bits = vec![0_u64; words];
        for place in extents.flatten().map(|element| element.0 - range.start.0) {
            bits[place as usize / 64] |= 1 << (place % 64);
        }
        for (first, word) in (range.start.0..).step_by(64).zip(bits) {
            elements.extend(ones(word).map(|bit| ElementId(first + bit as u32)));
        }
        elements
    }
}

/// So few sorted runs are merged faster than a bitmap is filled and read.
const FEW_EXTENTS: usize = 2;
/// Sorting an element in costs about as much as passing this many empty words of a bitmap.
const SORT_COST: usize = 16;

/// Those of some sorted elements that lie in a range.
pub fn within<'e>(elements: &'e [ElementId], range: &Range<ElementId>) -> &'e [ElementId] {
    let elements = &elements[elements.partition_point(|&element| element < range.start)..];
    &elements[..elements.partition_point(|&element| element < range.end)]
}

/// The places of a word's set bits, lowest first.
#[inline]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> + Clone {
    (0..word.count_ones()).map(move |_| {
        let bit = word.trailing_zeros() as usize;
        word &= word - 1;
        bit
    })
}

/// Sorts the elements by their nodes, by counting.
fn extents(node_of: &[u32], nodes: usize) -> (Vec<u32>, Vec<ElementId>) {
    let mut starts = vec![0; nodes + 1];
    node_of.iter().for_each(|&node| starts[node as usize] += 1);
    for node in 1..starts.len() {
        starts[node] += starts[node - 1];
    }
    let mut elements = vec![ElementId(0); node_of.len()];
    for (element, &node) in node_of.iter().enumerate().rev() {
        starts[node as usize] -= 1;
        elements[starts[node as usize] as usize] = ElementId(element as u32);
    }
    (starts, elements)
}
