//! What is known, step by step, of the path from the root to the nodes that an XPath reaches.

use smallvec::SmallVec;

use crate::matcher::names::Print;
use crate::matcher::strand::Strand;
use crate::query::xpath::ast::{Axis, NodeTest, Step};

/// One element step down from the root; without a name, any element.
#[derive(Clone, Copy, Hash)]
pub(super) struct Edge<'q> {
    pub deep: bool,
    pub local: Option<&'q str>,
}

impl Edge<'_> {
    fn print(self) -> Print {
        self.local.map_or(Print::ANY, Print::of)
    }
}

/// Some edges, and where the nodes are from their end.
#[derive(Clone, Copy)]
pub(super) struct Trail<'q> {
    last: Link,
    pub at: At<'q>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum At<'q> {
    /// The end of the edges: without any, the document node.
    End,
    /// That node, or any below it.
    Below,
    Attribute(Option<&'q str>),
    Text,
}

/// An edge's place in [`Trails`], and how many there are up to it. With none there is no place.
#[derive(Clone, Copy)]
struct Link {
    place: u32,
    count: u32,
}

impl Link {
    const NONE: Self = Self { place: 0, count: 0 };
}

impl Trail<'_> {
    pub const DOCUMENT: Self = Self {
        last: Link::NONE,
        at: At::End,
    };
    pub const ANYWHERE: Self = Self {
        last: Link::NONE,
        at: At::Below,
    };

    /// How many element steps lead to its nodes. For other nodes, more than any number.
    pub fn depth(self) -> u32 {
        match self.at {
            At::End => self.last.count,
            _ => u32::MAX,
        }
    }
}

/// The edges of all of a query's trails, each with the one above it, so that branches share them.
#[derive(Default)]
pub(super) struct Trails<'q>(SmallVec<[(Edge<'q>, Link); 12]>);

impl<'q> Trails<'q> {
    pub fn follow(&mut self, trail: Trail<'q>, step: &'q Step) -> Trail<'q> {
        let deep = trail.at != At::End || step.axis != Axis::Child;
        match (step.axis, &step.test) {
            (Axis::Itself, _) => trail,
            (Axis::DescendantOrSelf, NodeTest::Any) if matches!(trail.at, At::End | At::Below) => {
                let at = At::Below;
                Trail { at, ..trail }
            }
            (Axis::Attribute, NodeTest::Name(test)) => self.leaf(
                trail,
                trail.at != At::End,
                At::Attribute(test.local.as_deref()),
            ),
            (Axis::Child | Axis::Descendant, NodeTest::Text) => self.leaf(trail, deep, At::Text),
            (axis, NodeTest::Name(test)) => {
                let goes_down = matches!(axis, Axis::Child | Axis::Descendant);
                let above = if goes_down { trail.last } else { Link::NONE };
                let local = test.local.as_deref();
                let last = self.add(above, Edge { deep, local });
                Trail { last, at: At::End }
            }
            _ => Trail::ANYWHERE,
        }
    }

    /// After `//`, the leaf's element may be the last edge's own or any below it: only its
    /// depth is sure, and the path then ends in `//*` instead of that edge.
    fn leaf(&mut self, trail: Trail<'q>, deep: bool, at: At<'q>) -> Trail<'q> {
        let mut last = trail.last;
        if deep {
            let above = self.get(last).map_or(Link::NONE, |(_, above)| above);
            last = self.add(above, Edge { deep, local: None });
        }
        Trail { last, at }
    }

    fn add(&mut self, above: Link, edge: Edge<'q>) -> Link {
        self.0.push((edge, above));
        Link {
            place: self.0.len() as u32 - 1,
            count: above.count + 1,
        }
    }

    fn get(&self, link: Link) -> Option<(Edge<'q>, Link)> {
        (link.count > 0).then(|| self.0[link.place as usize])
    }

    /// A trail's edges, last first.
    pub fn upward(&self, trail: Trail<'q>) -> impl Iterator<Item = Edge<'q>> {
        std::iter::successors(self.get(trail.last), |&(_, above)| self.get(above))
            .map(|(edge, _)| edge)
    }

    /// The same from the root down.
    pub fn edges(&self, trail: Trail<'q>) -> SmallVec<[Edge<'q>; 8]> {
        let mut edges: SmallVec<_> = self.upward(trail).collect();
        edges.reverse();
        edges
    }

    pub fn path_bits(&self, trail: Trail<'q>) -> u32 {
        (self.upward(trail)).fold(0, |bits, edge| bits | edge.print().bit())
    }

    /// The edges from its last `//` on.
    pub fn strand(&self, trail: Trail<'q>) -> Strand {
        let edges = self.edges(trail).into_iter();
        edges.fold(Strand::DOCUMENT, |strand, edge| {
            strand.then(edge.deep, edge.print())
        })
    }
}
