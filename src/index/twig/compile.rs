//! Reads an XPath as twigs, where it means exactly that.

use super::{Edge, Part, PartKind, Place, Test, Twig, ValueTest};
use crate::query::xpath::ast::{
    Arithmetic, Axis, Comparison, Expr, Function, NameTest, NodeTest, Path, Space, Start, Step,
    Type,
};
use crate::query::xpath::to_number;

/// Each position in a step takes a copy of the predicates before it.
const MOST_POSITIONS: usize = 4;

const ANY_NAME: NameTest = NameTest {
    space: Space::Any,
    local: None,
};

/// Twigs whose results together are the expression's.
pub fn exact(expr: &Expr) -> Option<Vec<Twig>> {
    match expr {
        Expr::Union(all) => Some(all.iter().map(exact).collect::<Option<Vec<_>>>()?.concat()),
        Expr::Path(Path {
            start: Start::Root | Start::Context,
            steps,
        }) => {
            let route = Route::of(steps)?;
            route
                .variants()
                .map(|(steps, part)| twig(&steps, part))
                .collect()
        }
        _ => None,
    }
}

/// A step to elements.
#[derive(Clone, Copy)]
pub struct ElementStep<'e> {
    pub edge: Edge,
    pub name: &'e NameTest,
    pub predicates: &'e [Expr],
    /// Whether its positions count siblings; on the descendant axis they do not.
    pub among_siblings: bool,
}

impl<'e> ElementStep<'e> {
    /// Takes a step to elements, with any `//` before it, off the front.
    pub fn take(steps: &mut &'e [Step]) -> Option<Self> {
        let (deep, rest) = without_slashes(steps);
        let (step, rest) = rest.split_first()?;
        let (NodeTest::Name(name), Axis::Child | Axis::Descendant) = (&step.test, step.axis) else {
            return None;
        };
        *steps = rest;
        let among_siblings = step.axis == Axis::Child;
        Some(Self {
            edge: if among_siblings && !deep {
                Edge::Child
            } else {
                Edge::Descendant
            },
            name,
            predicates: &step.predicates,
            among_siblings,
        })
    }

    /// Its predicates as tests that can run in any order.
    fn tests(&self) -> Option<Vec<Test>> {
        let (mut tests, mut positions) = (Vec::new(), 0);
        for predicate in self.predicates {
            let mut test = predicate_test(predicate, self.among_siblings)?;
            count_among(&mut test, &tests, &mut positions)?;
            tests.push(test);
        }
        Some(tests)
    }
}

/// Has each position in a test count only the siblings that pass the `earlier` tests.
fn count_among(test: &mut Test, earlier: &[Test], positions: &mut usize) -> Option<()> {
    match test {
        Test::Position(place) => {
            *positions += 1;
            place.among = (*positions <= MOST_POSITIONS).then(|| earlier.to_vec())?;
        }
        Test::Not(test) => count_among(test, earlier, positions)?,
        Test::Any(tests) | Test::All(tests) => {
            tests
                .iter_mut()
                .try_for_each(|test| count_among(test, earlier, positions))?;
        }
        Test::Has(_) | Test::First(..) | Test::Branch(_) => {}
    }
    Some(())
}

/// Whether the steps start with `//`, and what follows that.
fn without_slashes(steps: &[Step]) -> (bool, &[Step]) {
    let is_slashes = |step: &&Step| {
        step.axis == Axis::DescendantOrSelf
            && step.test == NodeTest::Any
            && step.predicates.is_empty()
    };
    let count = steps.iter().take_while(is_slashes).count();
    (count > 0, &steps[count..])
}

/// A downward path: steps to elements, and then a part of them.
struct Route<'e> {
    steps: Vec<ElementStep<'e>>,
    /// Whether `//` stands before the part.
    deep: bool,
    part: Part,
}

impl<'e> Route<'e> {
    fn of(mut rest: &'e [Step]) -> Option<Self> {
        let steps = std::iter::from_fn(|| ElementStep::take(&mut rest)).collect();
        let (deep, last) = match without_slashes(rest) {
            (false, []) => {
                return Some(Self {
                    steps,
                    deep: false,
                    part: Part::default(),
                });
            }
            (deep, [last]) => (deep || last.axis == Axis::Descendant, last),
            _ => return None,
        };
        let kind = match (last.axis, &last.test) {
            (Axis::Attribute, NodeTest::Name(name)) => PartKind::Attribute(name.clone()),
            (Axis::Child | Axis::Descendant, NodeTest::Text) => PartKind::Text,
            _ => return None,
        };
        let values = last
            .predicates
            .iter()
            .map(own_value_test)
            .collect::<Option<_>>()?;
        Some(Self {
            steps,
            deep,
            part: Part { kind, values },
        })
    }

    fn relative(expr: &'e Expr) -> Option<Self> {
        match expr {
            Expr::Path(Path {
                start: Start::Context,
                steps,
            }) => Self::of(steps),
            _ => None,
        }
    }

    /// `a//@b` is `a/@b` and `a//*/@b`. The document node has no parts, so there it is just one.
    fn variants(&self) -> impl Iterator<Item = (Vec<ElementStep<'e>>, Part)> {
        let near = (!self.deep || !self.steps.is_empty()).then(|| self.steps.clone());
        let all = near.into_iter().chain(self.deep.then(|| self.far()));
        all.map(|steps| (steps, self.part.clone()))
    }

    fn far(&self) -> Vec<ElementStep<'e>> {
        let any = ElementStep {
            edge: Edge::Descendant,
            name: &ANY_NAME,
            predicates: &[],
            among_siblings: false,
        };
        [&self.steps[..], &[any]].concat()
    }

    /// The test that the route leads somewhere.
    fn exists(self) -> Option<Test> {
        let reaches = |steps: &[ElementStep]| match steps {
            [] => Some(Test::Has(self.part.clone())),
            _ => {
                let mut branch = twig(steps, Part::default())?;
                branch.require(branch.output, Test::Has(self.part.clone()));
                Some(Test::Branch(branch))
            }
        };
        if self.deep {
            Some(Test::Any(vec![
                reaches(&self.steps)?,
                reaches(&self.far())?,
            ]))
        } else {
            reaches(&self.steps)
        }
    }

    /// The test that the first node of the route passes.
    fn first(self, value: ValueTest) -> Option<Test> {
        let bare = self.steps.iter().all(|step| step.predicates.is_empty());
        // The text nodes of nested elements interleave, so the first element's may not be first.
        let nests = self
            .steps
            .iter()
            .filter(|step| step.edge == Edge::Descendant)
            .count();
        let unordered = nests > 0 && self.part.kind == PartKind::Text;
        // With two `//`, live matching is plain and may meet the work limit.
        if !bare || nests > 1 || self.deep || unordered || !self.part.values.is_empty() {
            return None;
        }
        let part = Part {
            kind: self.part.kind,
            values: vec![value],
        };
        let steps = self.steps.iter().map(|step| (step.edge, step.name.clone()));
        Some(Test::First(steps.collect(), part))
    }
}

fn twig(steps: &[ElementStep], select: Part) -> Option<Twig> {
    let mut twig = Twig {
        select,
        ..Twig::empty()
    };
    for step in steps {
        twig.extend(step)?;
        step.tests()?
            .into_iter()
            .for_each(|test| twig.require(twig.output, test));
    }
    (!steps.is_empty() && !twig.is_too_large()).then_some(twig)
}

/// A predicate as a test. Its positions, allowed only if it `counts`, are among all named siblings.
pub fn predicate_test(predicate: &Expr, counts: bool) -> Option<Test> {
    match predicate {
        _ if predicate.is_positional() && !counts => None,
        _ if predicate.kind() == Type::Number => position(Comparison::Equal, predicate),
        _ => condition(predicate),
    }
}

fn condition(expr: &Expr) -> Option<Test> {
    let each = |all: &[Expr]| all.iter().map(condition).collect::<Option<Vec<_>>>();
    match expr {
        Expr::And(all) => each(all).map(Test::All),
        Expr::Or(all) | Expr::Union(all) => each(all).map(Test::Any),
        Expr::Path(_) => Route::relative(expr)?.exists(),
        Expr::Call(Function::Not, inner) => Some(Test::Not(Box::new(condition(inner.first()?)?))),
        Expr::Call(Function::Boolean, inner) => condition(inner.first()?),
        Expr::Call(..) => {
            let (subject, value) = substring_test(expr)?;
            Route::relative(subject)?.first(value)
        }
        Expr::Compare(comparison, left, right) => compare(left, *comparison, right)
            .or_else(|| compare(right, comparison.mirrored(), left)),
        _ => None,
    }
}

fn compare(subject: &Expr, comparison: Comparison, other: &Expr) -> Option<Test> {
    if let Expr::Call(Function::Position, _) = subject {
        return position(comparison, other);
    }
    let value = comparison_test(comparison, other)?;
    let mut route = Route::relative(subject)?;
    route.part.values.push(value);
    route.exists()
}

/// `position()` against `n`, `last()` or `last() - n`.
fn position(comparison: Comparison, against: &Expr) -> Option<Test> {
    let is_last = |expr: &Expr| matches!(expr, Expr::Call(Function::Last, _));
    let (from_last, number) = match against {
        _ if is_last(against) => (true, 0.0),
        Expr::Arithmetic(Arithmetic::Subtract, left, right) if is_last(left) => {
            (true, number(right)?)
        }
        _ => (false, number(against)?),
    };
    Some(Test::Position(Place {
        among: Vec::new(),
        comparison,
        from_last,
        number,
    }))
}

/// A predicate about nothing but the value of the node that it filters.
fn own_value_test(predicate: &Expr) -> Option<ValueTest> {
    match condition(predicate)? {
        Test::Has(part) if part.kind == PartKind::Element => part.values.into_iter().next(),
        Test::First(steps, part) if steps.is_empty() && part.kind == PartKind::Element => {
            part.values.into_iter().next()
        }
        _ => None,
    }
}

fn comparison_test(comparison: Comparison, constant: &Expr) -> Option<ValueTest> {
    Some(match (comparison, constant) {
        (Comparison::Equal, Expr::Literal(text)) => ValueTest::Equals(text.clone()),
        (Comparison::NotEqual, Expr::Literal(text)) => ValueTest::Differs(text.clone()),
        (_, Expr::Literal(text)) => ValueTest::Number(comparison, to_number(text)),
        _ => ValueTest::Number(comparison, number(constant)?),
    })
}

fn substring_test(call: &Expr) -> Option<(&Expr, ValueTest)> {
    let Expr::Call(function, arguments) = call else {
        return None;
    };
    match (function, &arguments[..]) {
        // Even a missing node contains the empty string.
        (_, [_, Expr::Literal(text)]) if text.is_empty() => None,
        (Function::Contains, [subject, Expr::Literal(text)]) => {
            Some((subject, ValueTest::Contains(text.clone())))
        }
        (Function::StartsWith, [subject, Expr::Literal(text)]) => {
            Some((subject, ValueTest::StartsWith(text.clone())))
        }
        _ => None,
    }
}

fn number(expr: &Expr) -> Option<f64> {
    match expr {
        Expr::Number(number) => Some(number.get()),
        Expr::Negate(inner) => number(inner).map(|number| -number),
        _ => None,
    }
}
