//! What a compiled twig needs.

use super::{Analysis, Need, Test, Trail, cheaper};
use crate::matcher::twig::{Kind, Reach, Twig};

impl<'q> Analysis<'_, 'q> {
    pub fn of_twig(&mut self, twig: &'q Twig) -> Option<Need> {
        self.either(twig.paths(), |this, path| {
            this.sequence(twig, path, Trail::DOCUMENT, None)
        })
    }

    /// For an operation whose operands are the steps of a path.
    fn sequence(
        &mut self,
        twig: &'q Twig,
        op: usize,
        mut trail: Trail,
        test: Option<Test<'q>>,
    ) -> Option<Need> {
        let mut best = None;
        for step in twig.operands(op) {
            trail = self.take(trail, twig.kind(step));
            if let Some(need) = self.operands(twig, step, trail) {
                let anchored = u8::try_from(trail.depth()).unwrap_or(u8::MAX);
                best = cheaper(best, Some(Need { anchored, ..need }));
            }
        }
        self.ending(best, trail, test)
    }

    /// For an operation whose operands must all hold.
    #[inline]
    fn operands(&mut self, twig: &'q Twig, op: usize, context: Trail) -> Option<Need> {
        let (mut best, mut open) = (None, None);
        for test in twig.operands(op) {
            best = cheaper(best, self.predicate(twig, test, context));
            if let Some(range) = range_at_the_end(twig, test)
                && let Some((earlier, other)) = open.replace((test, range))
                && places(twig, earlier).eq(places(twig, test))
            {
                let steps = spine(twig, test).map(|step| twig.kind(step));
                let trail = steps.fold(context, |trail, step| self.take(trail, step));
                let band = range.band(other);
                best = cheaper(best, band.and_then(|band| self.value(trail, band)));
            }
        }
        best
    }

    fn predicate(&mut self, twig: &'q Twig, op: usize, context: Trail) -> Option<Need> {
        match twig.kind(op) {
            step @ Kind::Step { .. } => {
                let trail = self.take(context, step);
                (self.operands(twig, op, trail)).or_else(|| self.presence(trail))
            }
            Kind::Equals(true, text) => self.value(context, Test::equals(twig.literal(text))),
            Kind::Compare(how, bound) => self.value(context, Test::compared(how, bound.get())?),
            Kind::Contains(text) | Kind::StartsWith(text) if !twig.literal(text).is_empty() => {
                self.sequence(twig, op, context, Some(Test::Contains(twig.literal(text))))
            }
            Kind::And => self.operands(twig, op, context),
            Kind::Or => self.either(twig.operands(op), |this, test| {
                this.predicate(twig, test, context)
            }),
            _ => None,
        }
    }

    /// Follows an operation if it is a step.
    #[inline]
    fn take(&mut self, trail: Trail, kind: Kind) -> Trail {
        let (trails, Kind::Step { reach, local, .. }) = (&mut self.found.trails, kind) else {
            return trail;
        };
        match reach {
            Reach::Child | Reach::Descendant => {
                trails.element(trail, reach == Reach::Descendant, local)
            }
            Reach::SelfOrDescendant => trail.and_below(),
            Reach::Attribute => trails.attribute(trail, local),
            Reach::Text => trails.text(trail, false),
        }
    }
}

/// A predicate, and for as long as they are steps the last operand of each.
fn spine(twig: &Twig, op: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(op), |&op| {
        matches!(twig.kind(op), Kind::Step { .. }).then(|| twig.operands(op).last())?
    })
}

/// Where a predicate's spine goes.
fn places(twig: &Twig, op: usize) -> impl Iterator<Item = impl PartialEq> {
    spine(twig, op).filter_map(|op| match twig.kind(op) {
        Kind::Step { reach, local, .. } => Some((reach, local)),
        _ => None,
    })
}

/// The range that a predicate asks of the node at the end of its spine.
#[inline]
fn range_at_the_end(twig: &Twig, op: usize) -> Option<Test<'static>> {
    let last = twig.end(op) - 1;
    let Kind::Compare(how, bound) = twig.kind(last) else {
        return None;
    };
    Test::compared(how, bound.get()).filter(|_| spine(twig, op).last() == Some(last))
}
