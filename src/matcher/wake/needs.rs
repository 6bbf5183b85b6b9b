//! Works out what a document must hold for an XPath to select anything, and picks the rarest.
//!
//! This reads any XPath, twig or not. What it cannot reason about needs nothing.

use std::ops::RangeInclusive;

use smallvec::{SmallVec, smallvec};

use super::popularity::Popularity;
use super::trails::{At, Trail, Trails};
use crate::query::xpath::ast::{Comparison, Expr, Function, Path, Start};
use crate::query::xpath::to_number;

/// How much more often a node is guessed to exist than to have one given value.
const PRESENCE_WEIGHT: u64 = 2048;

/// Which values a test reads: those of elements, of attributes, or of elements' text nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Element,
    Attribute,
    Text,
}

/// A test of one value.
#[derive(Clone)]
pub(super) enum Test<'q> {
    Present,
    Equals(&'q str),
    Contains(&'q str),
    Between(RangeInclusive<f64>),
    /// Some value is at least the first bound, and some value at most the second.
    Straddles(f64, f64),
}

/// Something in a document that wakes a query.
#[derive(Clone)]
pub(super) enum Sign<'q> {
    /// An element at the end of this path.
    Path(Trail<'q>),
    /// A value under this name, in the element at the end of this path.
    Value(Source, Option<&'q str>, Trail<'q>, Test<'q>),
}

/// A document that shows none of these signs has no match.
pub(super) struct Need<'q> {
    pub signs: SmallVec<[Sign<'q>; 1]>,
    /// How many leading steps of a twig lie on the path to the sign.
    pub anchored: u8,
    /// A guess at how often it is met.
    pub cost: u64,
}

/// The cheaper of two needs that must both be met.
fn cheaper<'q>(one: Option<Need<'q>>, other: Option<Need<'q>>) -> Option<Need<'q>> {
    match (&one, &other) {
        (Some(first), Some(second)) if first.cost <= second.cost => one,
        (_, None) => one,
        _ => other,
    }
}

/// The needs of alternatives, as one.
fn either<'q>(mut all: impl Iterator<Item = Option<Need<'q>>>) -> Option<Need<'q>> {
    let first = all.next()??;
    all.try_fold(first, |mut sum, need| {
        let need = need?;
        sum.signs.extend(need.signs);
        sum.anchored = sum.anchored.min(need.anchored);
        sum.cost += need.cost;
        Some(sum)
    })
}

pub(super) struct Analysis<'p, 'q> {
    popularity: &'p mut Popularity,
    /// The paths of the signs.
    pub trails: Trails<'q>,
}

impl<'p, 'q> Analysis<'p, 'q> {
    pub fn new(popularity: &'p mut Popularity) -> Self {
        let trails = Trails::default();
        Self { popularity, trails }
    }

    /// What a query needs, if anything. Each test that it mentions becomes more popular.
    pub fn need_of(&mut self, query: &'q Expr) -> Option<Need<'q>> {
        self.truth(query, Trail::DOCUMENT)
    }

    /// What an expression needs to be true, or to be a node-set that is not empty.
    fn truth(&mut self, expr: &'q Expr, context: Trail<'q>) -> Option<Need<'q>> {
        match expr {
            Expr::Or(all) | Expr::Union(all) => either(all.iter().map(|e| self.truth(e, context))),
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
    fn all(&mut self, tests: &'q [Expr], context: Trail<'q>) -> Option<Need<'q>> {
        let mut best = None;
        let mut open: Option<(&Path, RangeInclusive<f64>)> = None;
        for test in tests {
            best = cheaper(best, self.truth(test, context));
            let Some((path, Some(Test::Between(range)))) = compared(test) else {
                continue;
            };
            // Two bounds on one path make a band, though different nodes may meet them.
            if let Some((_, other)) = open.take().filter(|earlier| earlier.0 == path) {
                let band = Test::Straddles(
                    range.start().max(*other.start()),
                    range.end().min(*other.end()),
                );
                best = cheaper(best, self.path(path, context, Some(band)));
            }
            open = Some((path, range));
        }
        best
    }

    fn path(
        &mut self,
        path: &'q Path,
        context: Trail<'q>,
        test: Option<Test<'q>>,
    ) -> Option<Need<'q>> {
        let (mut trail, mut best) = match &path.start {
            Start::Root => (Trail::DOCUMENT, None),
            Start::Context => (context, None),
            Start::Filter(set, _) => (Trail::ANYWHERE, self.truth(set, context)),
        };
        for step in &path.steps {
            trail = self.trails.follow(trail, step);
            if let Some(need) = self.all(&step.predicates, trail) {
                let anchored = u8::try_from(trail.depth()).unwrap_or(u8::MAX);
                best = cheaper(best, Some(Need { anchored, ..need }));
            }
        }
        let has_value_test = best
            .as_ref()
            .is_some_and(|need| need.cost < PRESENCE_WEIGHT);
        let sign = test.and_then(|test| self.value(trail, test));
        let sign = sign.or_else(|| (!has_value_test).then(|| self.presence(trail))?);
        cheaper(best, sign.map(|sign| self.price(sign)))
    }

    fn value(&self, trail: Trail<'q>, test: Test<'q>) -> Option<Sign<'q>> {
        let element = self.trails.upward(trail).next()?.local;
        let (source, name) = match trail.at {
            At::End => (Source::Element, element),
            At::Below => return None,
            At::Attribute(name) => (Source::Attribute, name),
            At::Text => (Source::Text, element),
        };
        Some(Sign::Value(source, name, trail, test))
    }

    fn presence(&self, trail: Trail<'q>) -> Option<Sign<'q>> {
        match trail.at {
            At::Attribute(Some(_)) => self.value(trail, Test::Present),
            _ => self.trails.upward(trail).next().map(|_| Sign::Path(trail)),
        }
    }

    /// Nothing is known yet of the documents, but what many queries ask for tends to be common.
    fn price(&mut self, sign: Sign<'q>) -> Need<'q> {
        let Self { popularity, trails } = self;
        let named = |trail| {
            trails
                .upward(trail)
                .filter(|edge| edge.local.is_some())
                .count() as u64
        };
        let cost = match sign {
            Sign::Path(trail) => {
                let is_vague = trails
                    .upward(trail)
                    .take(1)
                    .any(|last| last.local.is_none());
                let weight = if is_vague { 128 } else { 8 };
                popularity.mention(trails.edges(trail)) * weight * PRESENCE_WEIGHT
                    / (1 + named(trail))
            }
            Sign::Value(source, name, trail, ref test) => {
                let (weight, text, bounds) = match test {
                    Test::Equals(text) => (1, *text, [0.0; 2]),
                    Test::Contains(needle) => (32 + 256 / needle.len() as u64, *needle, [0.0; 2]),
                    Test::Between(range) if range.start() == range.end() => {
                        (2, "", [*range.end(); 2])
                    }
                    Test::Straddles(low, high) if (high - low).is_finite() => {
                        (64, "", [*low, *high])
                    }
                    Test::Between(_) | Test::Straddles(..) => (512, "", [0.0; 2]),
                    Test::Present => (PRESENCE_WEIGHT, "", [0.0; 2]),
                };
                let value = (source, name, weight, text, bounds.map(f64::to_bits));
                let anywhere = popularity.mention(value);
                match test {
                    // A crowded value is told apart by its path, so that is what counts.
                    Test::Equals(_) if anywhere > 64 => anywhere.min(
                        32 + 4 * popularity.mention((value, trails.edges(trail)))
                            + 32 / (1 + named(trail)),
                    ),
                    _ => anywhere * weight,
                }
            }
        };
        Need {
            signs: smallvec![sign],
            anchored: u8::MAX,
            cost,
        }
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
    let bound = match constant {
        Expr::Literal(text) if how == Comparison::Equal => {
            return Some((path, Some(Test::Equals(text))));
        }
        Expr::Literal(text) => to_number(text),
        Expr::Number(number) => number.get(),
        _ => return None,
    };
    let range = match how {
        _ if !bound.is_finite() => return Some((path, None)),
        Comparison::NotEqual => return Some((path, None)),
        Comparison::Equal => bound..=bound,
        Comparison::Less => f64::NEG_INFINITY..=bound.next_down(),
        Comparison::LessOrEqual => f64::NEG_INFINITY..=bound,
        Comparison::Greater => bound.next_up()..=f64::INFINITY,
        Comparison::GreaterOrEqual => bound..=f64::INFINITY,
    };
    Some((path, Some(Test::Between(range))))
}
