//! What is known, step by step, of the path from the root to the nodes that a query reaches.

use smallvec::SmallVec;

use crate::matcher::names::{Names, Symbol};
use crate::matcher::strand::Strand;

/// One element step down from the root.
#[derive(Clone, Copy)]
pub(in crate::matcher) struct Edge {
    pub deep: bool,
    pub name: Symbol,
}

/// Some edges, and where the nodes are from their end.
#[derive(Clone, Copy)]
pub(in crate::matcher) struct Trail {
    last: Link,
    pub(super) at: At,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum At {
    /// The end of the edges: without any, the document node.
    End,
    /// That node, or any below it.
    Below,
    Attribute(Symbol),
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

impl Trail {
    pub const DOCUMENT: Self = Self {
        last: Link::NONE,
        at: At::End,
    };
    pub const ANYWHERE: Self = Self {
        last: Link::NONE,
        at: At::Below,
    };

    /// How many element steps lead to its nodes. For other nodes, more than any number.
    #[inline]
    pub fn depth(self) -> u32 {
        match self.at {
            At::End => self.last.count,
            _ => u32::MAX,
        }
    }

    /// Its nodes and their descendants.
    #[inline]
    pub fn and_below(self) -> Self {
        let at = At::Below;
        match self.at {
            At::End | At::Below => Self { at, ..self },
            At::Attribute(_) | At::Text => Self::ANYWHERE,
        }
    }
}

/// The edges of all of a query's trails, each with the one above it, so that branches share them.
#[derive(Default)]
pub(in crate::matcher) struct Trails(SmallVec<[(Edge, Link); 16]>);

impl Trails {
    /// To the children of a name, or if `deep` to the descendants.
    #[inline]
    pub fn element(&mut self, trail: Trail, deep: bool, name: Symbol) -> Trail {
        let deep = deep | (trail.at != At::End);
        let last = self.add(trail.last, Edge { deep, name });
        Trail { last, at: At::End }
    }

    #[inline]
    pub fn attribute(&mut self, trail: Trail, name: Symbol) -> Trail {
        self.leaf(trail, false, At::Attribute(name))
    }

    pub fn text(&mut self, trail: Trail, deep: bool) -> Trail {
        self.leaf(trail, deep, At::Text)
    }

    /// After `//`, the leaf's element may be the last edge's own or any below it: only its
    /// depth is sure, and the path then ends in `//*` instead of that edge.
    #[inline]
    fn leaf(&mut self, trail: Trail, deep: bool, at: At) -> Trail {
        let mut last = trail.last;
        if deep || trail.at != At::End {
            let above = self.get(last).map_or(Link::NONE, |(_, above)| above);
            let (deep, name) = (true, Symbol::ANY);
            last = self.add(above, Edge { deep, name });
        }
        Trail { last, at }
    }

    #[inline]
    fn add(&mut self, above: Link, edge: Edge) -> Link {
        self.0.push((edge, above));
        Link {
            place: self.0.len() as u32 - 1,
            count: above.count + 1,
        }
    }

    #[inline]
    fn get(&self, link: Link) -> Option<(Edge, Link)> {
        (link.count > 0).then(|| self.0[link.place as usize])
    }

    /// A trail's edges, last first.
    #[inline]
    pub fn upward(&self, trail: Trail) -> impl Iterator<Item = Edge> {
        std::iter::successors(self.get(trail.last), |&(_, above)| self.get(above))
            .map(|(edge, _)| edge)
    }

    /// The same from the root down.
    pub fn edges(&self, trail: Trail) -> SmallVec<[Edge; 8]> {
        let mut edges: SmallVec<_> = self.upward(trail).collect();
        edges.reverse();
        edges
    }

    /// A hash of its edges, and how many of them have names.
    pub fn digest(&self, trail: Trail, names: &Names) -> (u64, u64) {
        self.upward(trail).fold((0, 0), |(hash, named), edge| {
            let own = u64::from(names.print(edge.name).0) << 2 | u64::from(edge.deep) << 1 | 1;
            let hash = u64::wrapping_mul(hash, 0x9e37_79b9_7f4a_7c15) ^ own;
            (hash, named + u64::from(edge.name != Symbol::ANY))
        })
    }

    pub fn path_bits(&self, trail: Trail, names: &Names) -> u32 {
        (self.upward(trail)).fold(0, |bits, edge| bits | names.print(edge.name).bit())
    }

    /// The edges from its last `//` on.
    pub fn strand(&self, trail: Trail, names: &Names) -> Strand {
        let edges = self.edges(trail).into_iter();
        edges.fold(Strand::DOCUMENT, |strand, edge| {
            strand.then(edge.deep, names.print(edge.name))
        })
    }
}
