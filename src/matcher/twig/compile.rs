//! From a syntax tree to a twig, where the XPath is one.
//!
//! Every function here gives `None` for what lies outside the twig fragment.

use smallvec::SmallVec;

use super::builder::{Builder, Constant, DEEPEST};
use super::{Bound, Draft, Kind, Reach};
use crate::query::xpath::ast::{
    Arithmetic, Axis, Comparison, Expr, Function, NodeTest, Path, Space, Start, Step, Type,
};

impl Draft {
    pub(in crate::matcher) fn compile(expr: &Expr) -> Option<Self> {
        let mut builder = Builder::new();
        builder.query(expr).map(|()| builder.finish())
    }
}

/// A step, with any `//` before it folded in. Without a `step` it takes every element.
#[derive(Clone, Copy)]
struct Hop<'q> {
    reach: Reach,
    step: Option<&'q Step>,
    /// Whether a predicate counts positions.
    counted: bool,
}

type Hops<'q> = SmallVec<[Hop<'q>; 5]>;

fn hops(steps: &[Step]) -> Option<Hops<'_>> {
    let (mut hops, mut deep) = (Hops::new(), false);
    for step in steps {
        let counted = step.predicates.iter().any(Expr::is_positional);
        let reach = match (step.axis, &step.test) {
            (Axis::DescendantOrSelf, NodeTest::Any) if step.predicates.is_empty() => {
                deep = true;
                continue;
            }
            (Axis::Descendant, _) if counted => return None,
            (Axis::Child, NodeTest::Name(_)) if !deep => Reach::Child,
            (Axis::Child | Axis::Descendant, NodeTest::Name(_)) => Reach::Descendant,
            (Axis::Child | Axis::Descendant, NodeTest::Text) => Reach::Text,
            (Axis::Attribute, NodeTest::Name(_)) => Reach::Attribute,
            _ => return None,
        };
        if hops.last().is_some_and(|last| last.reach.is_leaf()) {
            return None;
        }
        if (deep || step.axis == Axis::Descendant) && reach != Reach::Descendant {
            hops.push(Hop {
                reach: Reach::SelfOrDescendant,
                step: None,
                counted: false,
            });
        }
        hops.push(Hop {
            reach,
            step: Some(step),
            counted,
        });
        deep = false;
    }
    (!deep && hops.len() <= DEEPEST).then_some(hops)
}

fn relative(expr: &Expr) -> Option<Hops<'_>> {
    match expr {
        Expr::Path(Path {
            start: Start::Context,
            steps,
        }) => hops(steps),
        _ => None,
    }
}

impl Builder {
    fn node(&mut self, kind: Kind, operands: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let op = self.open(kind)?;
        operands(self).map(|()| self.close(op))
    }

    fn query(&mut self, expr: &Expr) -> Option<()> {
        match expr {
            Expr::Union(paths) => paths.iter().try_for_each(|path| self.query(path)),
            Expr::Path(Path {
                start: Start::Root | Start::Context,
                steps,
            }) if !steps.is_empty() => self.node(Kind::Path, |this| this.steps(&hops(steps)?)),
            _ => None,
        }
    }

    /// Steps side by side.
    fn steps(&mut self, hops: &[Hop<'_>]) -> Option<()> {
        if let [first, rest @ ..] = hops {
            let at = self.next();
            self.step(*first, |_| Some(()))?;
            let next = self.next();
            self.steps(rest)?;
            self.make_room(at, next);
        }
        Some(())
    }

    /// Each step as the last predicate of the one before, and innermost a test of the value.
    fn nested(&mut self, hops: &[Hop<'_>], test: Option<(Comparison, Constant<'_>)>) -> Option<()> {
        match (hops, test) {
            ([], Some((how, constant))) => self.compare(how, constant),
            ([], None) => self.leaf(Kind::And),
            ([last], None) => self.step(*last, |_| Some(())),
            ([first, rest @ ..], _) => self.step(*first, |this| this.nested(rest, test)),
        }
    }

    fn step(&mut self, hop: Hop<'_>, more: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let (space, local) = match hop.step.map(|step| &step.test) {
            Some(NodeTest::Name(test)) => (&test.space, test.local.as_deref()),
            _ => (&Space::Any, None),
        };
        let step = self.open_step(hop.reach, hop.counted, space, local)?;
        for predicate in hop.step.iter().flat_map(|step| &step.predicates) {
            let start = self.next();
            match predicate.kind() {
                Type::Number => self.position(Comparison::Equal, predicate)?,
                _ => self.test(predicate)?,
            }
            self.make_room(step, start);
        }
        let start = self.next();
        more(self)?;
        self.make_room(step, start);
        self.close(step);
        Some(())
    }

    fn test(&mut self, expr: &Expr) -> Option<()> {
        let (kind, operands) = match expr {
            Expr::Path(_) => return self.nested(&relative(expr)?, None),
            Expr::Compare(how, left, right) => return self.comparison(*how, left, right),
            Expr::Call(function @ (Function::Contains | Function::StartsWith), arguments) => {
                return self.substring(*function, &arguments[0], &arguments[1]);
            }
            Expr::Or(operands) | Expr::Union(operands) => (Kind::Or, operands),
            Expr::And(operands) | Expr::Call(Function::Boolean | Function::True, operands) => {
                (Kind::And, operands)
            }
            Expr::Call(Function::Not | Function::False, operands) => (Kind::Not, operands),
            _ => return None,
        };
        self.node(kind, |this| {
            operands.iter().try_for_each(|operand| this.test(operand))
        })
    }

    fn comparison(&mut self, how: Comparison, left: &Expr, right: &Expr) -> Option<()> {
        let constant = match (left, right) {
            (Expr::Call(Function::Position, _), _) => return self.position(how, right),
            (_, Expr::Call(Function::Position, _) | Expr::Path(_))
                if left.kind() != Type::Nodes =>
            {
                return self.comparison(how.mirrored(), right, left);
            }
            (_, Expr::Literal(text)) => Constant::Text(text),
            (_, Expr::Number(number)) => Constant::Number(number.get()),
            _ => return None,
        };
        self.nested(&relative(left)?, Some((how, constant)))
    }

    /// `position()` against `n`, `last()` or `last() - n`.
    fn position(&mut self, how: Comparison, against: &Expr) -> Option<()> {
        self.leaf(match against {
            Expr::Number(number) => Kind::Position(how, Bound::new(number.get())),
            Expr::Call(Function::Last, _) => Kind::FromLast(how, Bound::new(0.0)),
            Expr::Arithmetic(Arithmetic::Subtract, left, right) => match (&**left, &**right) {
                (Expr::Call(Function::Last, _), Expr::Number(number)) => {
                    Kind::FromLast(how, Bound::new(number.get()))
                }
                _ => return None,
            },
            _ => return None,
        })
    }

    fn substring(&mut self, function: Function, subject: &Expr, needle: &Expr) -> Option<()> {
        let (hops, Expr::Literal(needle)) = (relative(subject)?, needle) else {
            return None;
        };
        let path = self.open(Kind::Path)?;
        self.steps(&hops)?;
        match function {
            Function::Contains => self.close_substring(path, Kind::Contains, needle),
            _ => self.close_substring(path, Kind::StartsWith, needle),
        }
    }
}
