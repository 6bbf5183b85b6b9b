//! From a syntax tree to a twig, where the XPath is one.
//!
//! Every function here gives `None` for what lies outside the twig fragment.

use smallvec::SmallVec;

use super::draft::{Draft, Name};
use super::{Bound, Kind, Literal, Op, Reach, Twig};
use crate::matcher::names::Symbol;
use crate::query::xpath::ast::{
    Arithmetic, Axis, Comparison, Expr, Function, NodeTest, Path, Start, Step, Type,
};
use crate::query::xpath::to_number;

/// Running a twig recurses once for each level of its tree, and each step of a predicate is one.
const DEEPEST: usize = 100;

impl<'q> Draft<'q> {
    pub(in crate::matcher) fn compile(expr: &'q Expr) -> Option<Self> {
        let mut compiler = Compiler {
            ops: SmallVec::new(),
            names: Vec::with_capacity(16),
            literals: String::new(),
            depth: 0,
        };
        compiler.query(expr)?;
        let twig = Twig {
            ops: compiler.ops[..].into(),
            literals: compiler.literals.into(),
        };
        Some(Self::new(twig, compiler.names))
    }
}

struct Compiler<'q> {
    ops: SmallVec<[Op; 32]>,
    names: Vec<Name<'q>>,
    literals: String,
    depth: usize,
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
        if hops
            .last()
            .is_some_and(|last| matches!(last.reach, Reach::Attribute | Reach::Text))
        {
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

impl<'q> Compiler<'q> {
    fn node(&mut self, kind: Kind, operands: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let at = self.ops.len();
        self.ops.push(Op { kind, end: 0 });
        self.names.push(Name::default());
        self.depth += 1;
        (self.depth <= DEEPEST).then(|| operands(self))??;
        self.depth -= 1;
        self.ops[at].end = self.ops.len() as u32;
        Some(())
    }

    fn leaf(&mut self, kind: Kind) -> Option<()> {
        self.node(kind, |_| Some(()))
    }

    fn literal(&mut self, text: &str) -> Literal {
        let start = self.literals.len() as u32;
        self.literals.push_str(text);
        Literal(start, self.literals.len() as u32)
    }

    fn query(&mut self, expr: &'q Expr) -> Option<()> {
        match expr {
            Expr::Union(paths) => paths.iter().try_for_each(|path| self.query(path)),
            Expr::Path(Path {
                start: Start::Root | Start::Context,
                steps,
            }) if !steps.is_empty() => self.sequence(Kind::Path, &hops(steps)?),
            _ => None,
        }
    }

    /// Steps side by side under one operation.
    fn sequence(&mut self, kind: Kind, hops: &[Hop<'q>]) -> Option<()> {
        self.node(kind, |this| this.steps(hops))
    }

    fn steps(&mut self, hops: &[Hop<'q>]) -> Option<()> {
        if let [first, rest @ ..] = hops {
            let at = self.ops.len();
            self.step(*first, |_| Some(()))?;
            let next = self.ops.len();
            self.steps(rest)?;
            self.make_room(at, next);
        }
        Some(())
    }

    /// Lets a step take only elements that are tall enough for an operation that must follow it.
    fn make_room(&mut self, step: usize, below: usize) {
        if let Some(Kind::Step {
            reach: Reach::Child | Reach::Descendant,
            height: under,
            ..
        }) = self.ops.get(below).map(|op| op.kind)
            && let Kind::Step { height, .. } = &mut self.ops[step].kind
        {
            *height = under.saturating_add(1).max(*height);
        }
    }

    /// Each step as the last predicate of the one before, and innermost a test of the value.
    fn nested(&mut self, hops: &[Hop<'q>], test: Option<Kind>) -> Option<()> {
        match (hops, test) {
            ([], _) => self.leaf(test.unwrap_or(Kind::And)),
            ([last], None) => self.step(*last, |_| Some(())),
            ([first, rest @ ..], _) => self.step(*first, |this| this.nested(rest, test)),
        }
    }

    fn step(&mut self, hop: Hop<'q>, more: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let predicates = hop.step.map_or(&[][..], |step| &step.predicates);

        let kind = Kind::Step {
            reach: hop.reach,
            counted: hop.counted,
            height: 0,
            local: Symbol::ANY,
            space: None,
        };
        let at = self.ops.len();
        self.node(kind, |this| {
            if let Some(NodeTest::Name(test)) = hop.step.map(|step| &step.test) {
                this.names[at] = Name::of(test);
            }
            for predicate in predicates {
                let start = this.ops.len();
                match predicate.kind() {
                    Type::Number => this.position(Comparison::Equal, predicate)?,
                    _ => this.test(predicate)?,
                }
                this.make_room(at, start);
            }
            let start = this.ops.len();
            more(this).map(|()| this.make_room(at, start))
        })
    }

    fn test(&mut self, expr: &'q Expr) -> Option<()> {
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

    fn comparison(&mut self, how: Comparison, left: &'q Expr, right: &'q Expr) -> Option<()> {
        let test = match (left, right) {
            (Expr::Call(Function::Position, _), _) => return self.position(how, right),
            (_, Expr::Call(Function::Position, _) | Expr::Path(_))
                if left.kind() != Type::Nodes =>
            {
                return self.comparison(how.mirrored(), right, left);
            }
            (_, Expr::Literal(text)) if how.is_equality() => {
                Kind::Equals(how == Comparison::Equal, self.literal(text))
            }
            (_, Expr::Literal(text)) => Kind::Compare(how, Bound::new(to_number(text))),
            (_, Expr::Number(number)) => Kind::Compare(how, Bound::new(number.get())),
            _ => return None,
        };
        self.nested(&relative(left)?, Some(test))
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

    fn substring(&mut self, function: Function, subject: &'q Expr, needle: &Expr) -> Option<()> {
        let (hops, Expr::Literal(needle)) = (relative(subject)?, needle) else {
            return None;
        };
        // Looking for the first node under two `//` could walk a subtree once for each pair.
        let deep =
            |hop: &&Hop<'_>| matches!(hop.reach, Reach::Descendant | Reach::SelfOrDescendant);
        if hops.iter().filter(deep).count() > 1 {
            return None;
        }
        let needle = self.literal(needle);
        match function {
            Function::Contains => self.sequence(Kind::Contains(needle), &hops),
            _ => self.sequence(Kind::StartsWith(needle), &hops),
        }
    }
}
