//! What any XPath needs, read from its syntax tree.

use super::{Analysis, Need, Test, Trail, cheaper};
use crate::matcher::names::Symbol;
use crate::query::xpath::ast::{
    Axis, Comparison, Expr, Function, NameTest, NodeTest, Path, Start, Step,
};
use crate::query::xpath::to_number;

impl<'q> Analysis<'_, 'q> {
    /// What XPaths need that must all select something.
    pub fn of_xpaths(&mut self, xpaths: impl Iterator<Item = &'q Expr>) -> Option<Need> {
        let needs = xpaths.map(|xpath| self.truth(xpath, Trail::DOCUMENT));
        needs.fold(None, cheaper)
    }

    /// What an expression needs to be true, or to be a node-set that is not empty.
    fn truth(&mut self, expr: &'q Expr, context: Trail) -> Option<Need> {
        match expr {
            Expr::Or(all) | Expr::Union(all) => {
                self.either(all.iter(), |this, one| this.truth(one, context))
            }
            Expr::And(all) | Expr::Call(Function::Boolean, all) => self.all(all, context),
            Expr::Path(path) => self.path(path, context, None),
            Expr::Compare(..) => {
                let (path, test) = compared(expr)?;
                self.path(path, context, test)
            }
            Expr::Call(Function::Contains | Function::StartsWith, arguments) => {
                match &arguments[..] {
                    [Expr::Path(path), Expr::Literal(needle)] if !needle.is_empty() => {
                        self.path(path, context, Some(Test::Contains(needle)))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// What tests need that must all hold.
    fn all(&mut self, tests: &'q [Expr], context: Trail) -> Option<Need> {
        let (mut best, mut open) = (None, None);
        for test in tests {
            best = cheaper(best, self.truth(test, context));
            if let Some((path, Some(range @ Test::Between(..)))) = compared(test)
                && let Some((earlier, other)) = open.replace((path, range))
                && earlier == path
            {
                best = cheaper(best, self.path(path, context, range.band(other)));
            }
        }
        best
    }

    fn path(&mut self, path: &'q Path, context: Trail, test: Option<Test<'q>>) -> Option<Need> {
        let (mut trail, mut best) = match &path.start {
            Start::Root => (Trail::DOCUMENT, None),
            Start::Context => (context, None),
            Start::Filter(set, _) => (Trail::ANYWHERE, self.truth(set, context)),
        };
        for step in &path.steps {
            trail = self.follow(trail, step);
            best = cheaper(best, self.all(&step.predicates, trail));
        }
        self.ending(best, trail, test)
    }

    fn follow(&mut self, trail: Trail, step: &Step) -> Trail {
        let deep = step.axis != Axis::Child;
        match (step.axis, &step.test) {
            (Axis::Itself, _) => trail,
            (Axis::DescendantOrSelf, NodeTest::Any) => trail.and_below(),
            (Axis::Child | Axis::Descendant, NodeTest::Text) => self.found.trails.text(trail, deep),
            (axis, NodeTest::Name(test)) => {
                let (name, trails) = (self.symbol(test), &mut self.found.trails);
                match axis {
                    Axis::Attribute => trails.attribute(trail, name),
                    Axis::Child | Axis::Descendant => trails.element(trail, deep, name),
                    _ => trails.element(Trail::DOCUMENT, true, name),
                }
            }
            _ => Trail::ANYWHERE,
        }
    }

    fn symbol(&mut self, test: &NameTest) -> Symbol {
        let symbol = self.names.acquire(test.local.as_deref());
        self.found.borrowed.push(symbol);
        symbol
    }
}

/// For a comparison of a path with a constant: the path, and any test that one of its nodes passes.
fn compared(expr: &Expr) -> Option<(&Path, Option<Test<'_>>)> {
    let Expr::Compare(how, left, right) = expr else {
        return None;
    };
    let (how, path, constant) = match (&**left, &**right) {
        (Expr::Path(path), constant) => (*how, path, constant),
        (constant, Expr::Path(path)) => (how.mirrored(), path, constant),
        _ => return None,
    };
    let test = match constant {
        Expr::Literal(text) if how == Comparison::Equal => Some(Test::equals(text)),
        Expr::Literal(text) => Test::compared(how, to_number(text)),
        Expr::Number(number) => Test::compared(how, number.get()),
        _ => return None,
    };
    Some((path, test))
}
