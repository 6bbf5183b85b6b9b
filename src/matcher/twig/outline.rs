//! The structure that every match of a twig must have, for its guards to look for.

use std::ops::Range;

use super::{Draft, Kind, Reach};
use crate::matcher::names::Print;
use crate::matcher::strand::Strand;

/// Along a run of child steps, a strand ends at every so many. So neighbours overlap a little.
const SPACING: u8 = 5;

/// The last step of the main path before the twig branches.
#[derive(Clone, Copy)]
pub(in crate::matcher) struct Fork {
    pub name: Print,
    /// The least depth of its element, the root's being 1.
    pub depth: usize,
}

impl Draft {
    /// Gives strands that every match has. Each ends above, at or below the match's fork.
    pub(in crate::matcher) fn strands(&self, mut each: impl FnMut(Strand)) {
        if !self.is_union() {
            self.along(1..self.twig.ops.len(), &Strand::DOCUMENT, &mut each);
        }
    }

    pub(in crate::matcher) fn fork(&self) -> Fork {
        let mut fork = Fork {
            name: Print::ANY,
            depth: 0,
        };
        for step in self.twig.operands(0).filter(|_| !self.is_union()) {
            let Some((_, name)) = self.element_step(step) else {
                break;
            };
            (fork.name, fork.depth) = (name, fork.depth + 1);
            if self.twig.operands(step).next().is_some() {
                break;
            }
        }
        fork
    }

    fn is_union(&self) -> bool {
        self.twig.ops[0].end as usize != self.twig.ops.len()
    }

    /// For a step to a child or a descendant: whether it is the latter, and its name.
    fn element_step(&self, step: usize) -> Option<(bool, Print)> {
        match self.twig.ops[step].kind {
            Kind::Step {
                reach: reach @ (Reach::Child | Reach::Descendant),
                ..
            } => Some((reach == Reach::Descendant, self.spelling.names[step].print)),
            _ => None,
        }
    }

    /// Follows steps that lie side by side. Says how many steps above them are in a strand now.
    fn along(&self, steps: Range<usize>, above: &Strand, each: &mut impl FnMut(Strand)) -> u8 {
        let step = steps.clone().next();
        let Some((deep, name)) = step.and_then(|step| self.element_step(step)) else {
            return 0;
        };
        let strand = above.then(deep, name);
        let rest = self.twig.ops[steps.start].end as usize..steps.end;
        let mut covered = self.all(steps.start, &strand, each);
        if !rest.is_empty() {
            covered = covered.max(self.along(rest, &strand, each));
        }
        if covered == 0 && name != Print::ANY {
            each(strand);
            covered = SPACING;
        }
        if deep { 0 } else { covered.saturating_sub(1) }
    }

    /// The same for the operands of a step or an `and`, which must all hold.
    fn all(&self, op: usize, above: &Strand, each: &mut impl FnMut(Strand)) -> u8 {
        let covered = self.twig.operands(op).map(|test| {
            let end = self.twig.ops[test].end as usize;
            match self.twig.ops[test].kind {
                Kind::Step { .. } => self.along(test..end, above, each),
                Kind::And => self.all(test, above, each),
                Kind::Contains(text) | Kind::StartsWith(text) if text.0 < text.1 => {
                    self.along(test + 1..end, above, each)
                }
                _ => 0,
            }
        });
        covered.max().unwrap_or(0)
    }
}
