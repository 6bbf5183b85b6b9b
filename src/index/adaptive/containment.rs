//! Whether one pattern selects all that another does, decided by homomorphism.
//!
//! The wider pattern must map into the narrower: a name onto one that it covers, `/` onto `/`,
//! and `//` onto any way down. That is sound but, with `*` and the quick filters, not complete,
//! which costs no more than a missed shortcut.

use super::fb::ones;
use super::pattern::{Pattern, Steps};
use crate::index::twig::Edge;
use crate::query::xpath::ast::{NameTest, Space};

/// For each step of one pattern, the steps of another onto which its subtree maps.
type Images = [Steps; Steps::BITS as usize];

/// What a pattern asks of one main step's nodes that a wider pattern's result may lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    /// The step's name, or anything above it.
    pub upward: bool,
    /// Some of its branches.
    pub branches: Steps,
}

impl Pattern {
    /// Whether it selects all that `other` does, in any document.
    pub fn contains(&self, other: &Self) -> bool {
        self.contains_at(other, other.output())
    }

    /// Whether it selects every node that a main step of `other` has in a match.
    pub fn contains_at(&self, other: &Self, step: usize) -> bool {
        let main_steps = (other.main_path & Steps::MAX >> (63 - step)).count_ones();
        self.steps.len() <= other.steps.len()
            && self.main_path.count_ones() <= main_steps
            && self.signature & !other.signature == 0
            && covers(&self.names[self.output()], &other.names[step])
            && self.is_rooted(&self.images(other, self.output(), step, 0), other)
    }

    /// What is left to verify when a main step starts from the result of `wider`.
    pub fn difference(&self, step: usize, wider: &Self) -> Difference {
        let below = self.steps[step].children;
        let images = self.images(wider, step, wider.output(), below);
        let is_lacking = |&branch: &usize| {
            wider.above(images[branch], self.steps[branch].edge) >> wider.output() & 1 == 0
        };
        let lacking = ones(self.branches(step)).filter(is_lacking);
        Difference {
            upward: !self.is_rooted(&images, wider),
            branches: lacking.fold(0, |all, branch| all | 1 << branch),
        }
    }

    /// Maps the steps into `target`, with `pinned` onto `onto` and the edges to `loose` cut.
    fn images(&self, target: &Self, pinned: usize, onto: usize, loose: Steps) -> Images {
        let mut images = [0; Steps::BITS as usize];
        for step in (0..self.steps.len()).rev() {
            let all = Steps::MAX >> (Steps::BITS as usize - target.steps.len());
            let mut possible = if step == pinned { 1 << onto } else { all };
            for child in ones(self.steps[step].children & !loose) {
                possible &= target.above(images[child], self.steps[child].edge);
            }
            let named = ones(possible).filter(|&to| covers(&self.names[step], &target.names[to]));
            images[step] = named.fold(0, |all, to| all | 1 << to);
        }
        images
    }

    /// Whether the first step has an image that lies below the document node as it asks.
    fn is_rooted(&self, images: &Images, target: &Self) -> bool {
        match self.steps[0].edge {
            Edge::Descendant => images[0] != 0,
            Edge::Child => images[0] & 1 != 0 && target.steps[0].edge == Edge::Child,
        }
    }

    /// The steps from which such an edge is sure to lead to one of `lower`.
    fn above(&self, lower: Steps, edge: Edge) -> Steps {
        let levels = |step: usize| match edge {
            Edge::Child => usize::from(self.steps[step].edge == Edge::Child),
            Edge::Descendant => usize::MAX,
        };
        let upper = ones(lower).flat_map(|step| self.upward(step).skip(1).take(levels(step)));
        upper.fold(0, |all, step| all | 1 << step)
    }
}

/// Whether every name that passes `narrow` passes `wide`.
fn covers(wide: &NameTest, narrow: &NameTest) -> bool {
    (wide.local.is_none() || wide.local == narrow.local)
        && (wide.space == Space::Any || wide.space == narrow.space)
}
