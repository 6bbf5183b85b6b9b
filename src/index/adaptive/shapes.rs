//! How the F&B index is found: by the shapes of subtrees.
//!
//! A subtree's shape is its path and the set of its children's shapes, so order and repeats do
//! not count. Graphs need rounds of refinement; on trees one pass up finds the shapes, and the
//! index is the tree that they unfold into.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::fb::{FbId, Node};
use crate::index::Segment;
use crate::index::segment::{ElementId, PathId};

/// The distinct shapes of a segment's subtrees, children before parents.
#[derive(Default)]
pub struct Shapes {
    shapes: Vec<Shape>,
    /// Each shape's children, sorted.
    children: Vec<ShapeId>,
    /// For each of those, how many nodes after its parent it comes in preorder.
    offsets: Vec<u32>,
    known: HashTable<(u32, ShapeId)>,
    hasher: RandomState,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct ShapeId(u32);

struct Shape {
    path: PathId,
    children: Range<u32>,
    /// How many nodes it unfolds into; never more than an element of that shape has in its subtree.
    size: u32,
}

/// An element whose shape is known, waiting for its parent.
struct Waiting {
    element: ElementId,
    parent: Option<ElementId>,
    shape: ShapeId,
}

impl Shapes {
    /// The shapes, the document's last; and how far each element's node is from its parent's.
    pub fn of(segment: &Segment) -> (Self, Vec<u32>) {
        let (nodes, mut shapes) = (&segment.nodes, Self::default());
        let mut offsets = vec![0; nodes.count() as usize];
        let (mut waiting, mut set) = (Vec::<Waiting>::new(), Vec::new());
        for element in (0..nodes.count()).rev().map(ElementId) {
            let others = waiting.iter().rposition(|w| w.parent != Some(element));
            let first = others.map_or(0, |last| last + 1);
            let path = nodes.path(element);
            let shape = shapes.gather(path, &waiting[first..], &mut set, &mut offsets);
            waiting.truncate(first);
            waiting.push(Waiting {
                element,
                parent: nodes.parent(element),
                shape,
            });
        }
        shapes.gather(PathId::DOCUMENT, &waiting, &mut set, &mut offsets);
        (shapes, offsets)
    }

    /// The shape of an element with these children, whose offsets it notes.
    fn gather(
        &mut self,
        path: PathId,
        children: &[Waiting],
        set: &mut Vec<ShapeId>,
        offsets: &mut [u32],
    ) -> ShapeId {
        set.clear();
        set.extend(children.iter().map(|child| child.shape));
        set.sort_unstable();
        set.dedup();
        let shape = self.intern(path, set);
        let first = self.shapes[shape.0 as usize].children.start as usize;
        for child in children {
            let place = set.partition_point(|&other| other < child.shape);
            offsets[child.element.index()] = self.offsets[first + place];
        }
        shape
    }

    fn intern(&mut self, path: PathId, children: &[ShapeId]) -> ShapeId {
        let hash = self.hasher.hash_one((path, children)) as u32;
        let spread = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_same = |&(other, id): &(u32, ShapeId)| {
            let shape = || &self.shapes[id.0 as usize];
            other == hash && shape().path == path && self.children_of(shape()) == children
        };
        if let Some(&(_, known)) = self.known.find(spread(hash), is_same) {
            return known;
        }
        let (id, first, mut size) = (ShapeId(self.shapes.len() as u32), self.children.len(), 1);
        for &child in children {
            self.children.push(child);
            self.offsets.push(size);
            size += self.shapes[child.0 as usize].size;
        }
        self.shapes.push(Shape {
            path,
            children: first as u32..self.children.len() as u32,
            size,
        });
        self.known
            .insert_unique(spread(hash), (hash, id), |&(hash, _)| spread(hash));
        id
    }

    fn children_of(&self, shape: &Shape) -> &[ShapeId] {
        &self.children[shape.children.start as usize..shape.children.end as usize]
    }

    /// The tree that the document's shape stands for, in preorder.
    pub fn unfold(self, segment: &Segment) -> Vec<Node> {
        let document = self.shapes.last();
        let mut nodes = Vec::with_capacity(document.map_or(0, |shape| shape.size as usize));
        let mut pending = Vec::from_iter(document.map(|shape| (shape, FbId::DOCUMENT)));
        while let Some((shape, parent)) = pending.pop() {
            let node = FbId(nodes.len() as u32);
            nodes.push(Node {
                name: segment.summary.name(shape.path),
                end: FbId(node.0 + shape.size),
                parent,
            });
            let children = self.children_of(shape).iter().rev();
            pending.extend(children.map(|child| (&self.shapes[child.0 as usize], node)));
        }
        nodes
    }
}
