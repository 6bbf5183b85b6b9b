//! Twigs: the XPath that only looks downward, compiled to a flat program.
//!
//! A twig runs in time linear in the document, so it needs no work limit. Started from the
//! elements that woke it, it usually visits only their surroundings.

mod builder;
mod compile;
mod draft;
mod outline;
mod predicates;
mod shorthand;
mod spine;

use super::labels::NodeTest;
use super::names::{Names, SpaceId, Symbol};
use super::prefetch::prefetch;
use crate::query::xpath::ast::Comparison;

pub(super) use draft::Draft;
pub(super) use spine::{Anchors, TwigScratch};

/// A union of location paths, as a tree of operations in prefix order.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Twig {
    ops: Box<[Op]>,
    literals: Box<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Op {
    kind: Kind,
    /// Its operands are the subtrees between it and this index.
    end: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// One path of the union; the operands are its steps.
    Path,
    /// The operands are its predicates. As a predicate itself it asks for such a node to exist,
    /// so `[a/b = 1]` is compiled as `[a[b[. = 1]]]`.
    Step {
        reach: Reach,
        /// Whether a predicate counts positions among siblings.
        counted: bool,
        /// How many levels of elements the steps below it need.
        height: u8,
        local: Symbol,
        space: Option<SpaceId>,
    },
    And,
    Or,
    Not,
    /// The context's value is, or with `false` is not, the literal.
    Equals(bool, Literal),
    /// The context's value as a number compares so.
    Compare(Comparison, Bound),
    /// The value of the first node of a path holds the literal; the operands are its steps.
    Contains(Literal),
    /// The same, at the start of the value.
    StartsWith(Literal),
    /// The context's position compares so.
    Position(Comparison, Bound),
    /// The context's position compares so with `last()` less the bound.
    FromLast(Comparison, Bound),
}

/// Which nodes a step looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    Child,
    /// `//name`: positions still count among siblings.
    Descendant,
    /// The elements that `//` passes through on its way to an attribute or to text.
    SelfOrDescendant,
    Attribute,
    Text,
}

impl Reach {
    /// Whether no step can follow.
    #[inline]
    fn is_leaf(self) -> bool {
        matches!(self, Self::Attribute | Self::Text)
    }
}

/// A range of [`Twig::literals`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Literal(u32, u32);

/// A number, unaligned so that an operation takes 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Bound([u8; 8]);

impl Bound {
    fn new(value: f64) -> Self {
        Self(value.to_ne_bytes())
    }

    #[inline]
    pub fn get(self) -> f64 {
        f64::from_ne_bytes(self.0)
    }
}

/// The indexes of the subtrees that lie side by side from `first` to `end`.
#[inline]
fn subtrees(ops: &[Op], first: usize, end: usize) -> impl Iterator<Item = usize> {
    let mut next = first;
    std::iter::from_fn(move || {
        let at = next;
        (at < end).then(|| {
            next = ops[at].end as usize;
            at
        })
    })
}

impl Twig {
    /// Gives up the names that binding took.
    pub fn release(self, names: &mut Names) {
        for op in &self.ops {
            if let Kind::Step { local, space, .. } = op.kind {
                names.release(local);
                names.release_space(space);
            }
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        let lines = self.ops.iter().step_by(4).chain(self.ops.last());
        lines.take(12).for_each(prefetch);
        prefetch(&*self.literals);
    }

    /// The paths of the union.
    #[inline]
    pub fn paths(&self) -> impl Iterator<Item = usize> {
        subtrees(&self.ops, 0, self.ops.len())
    }

    #[inline]
    pub fn kind(&self, at: usize) -> Kind {
        self.ops[at].kind
    }

    /// The index after an operation's subtree.
    #[inline]
    pub fn end(&self, at: usize) -> usize {
        self.ops[at].end as usize
    }

    #[inline]
    pub fn operands(&self, at: usize) -> impl Iterator<Item = usize> {
        subtrees(&self.ops, at + 1, self.end(at))
    }

    #[inline]
    fn node_test(&self, step: usize) -> NodeTest {
        match self.ops[step].kind {
            Kind::Step {
                local,
                space,
                height,
                ..
            } => NodeTest {
                local,
                space,
                height,
            },
            _ => NodeTest::default(),
        }
    }

    #[inline]
    pub fn literal(&self, Literal(start, end): Literal) -> &str {
        &self.literals[start as usize..end as usize]
    }
}
