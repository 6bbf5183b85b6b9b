//! Works out what a document must hold for a query to select anything, and picks the rarest.
//!
//! A [`twig`] is read in its compiled form, and any other [`xpath`] as a syntax tree. What cannot
//! be reasoned about needs nothing.

mod popularity;
mod trails;
mod twig;
mod xpath;

use smallvec::SmallVec;

use crate::matcher::names::{Names, Symbol};
use crate::matcher::table::hash;
use crate::query::xpath::ast::Comparison;
pub(super) use popularity::Popularity;
use trails::At;
pub(super) use trails::{Edge, Trail, Trails};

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
#[derive(Clone, Copy)]
pub(super) enum Test<'q> {
    Present,
    Equals {
        hash: u32,
        length: usize,
    },
    Contains(&'q str),
    /// Both ends included.
    Between(f64, f64),
    /// Some value is at least the first bound, and some value at most the second.
    Straddles(f64, f64),
}

impl Test<'_> {
    fn equals(text: &str) -> Self {
        let (hash, length) = (hash(text), text.len());
        Self::Equals { hash, length }
    }

    /// What a number passes that compares so with a bound, if that narrows it down.
    fn compared(how: Comparison, bound: f64) -> Option<Self> {
        let (low, high) = match how {
            _ if !bound.is_finite() => return None,
            Comparison::NotEqual => return None,
            Comparison::Equal => (bound, bound),
            Comparison::Less => (f64::NEG_INFINITY, bound.next_down()),
            Comparison::LessOrEqual => (f64::NEG_INFINITY, bound),
            Comparison::Greater => (bound.next_up(), f64::INFINITY),
            Comparison::GreaterOrEqual => (bound, f64::INFINITY),
        };
        Some(Self::Between(low, high))
    }

    /// Two ranges on one path make a band, though different nodes may meet them.
    fn band(self, other: Self) -> Option<Self> {
        let (Self::Between(low, high), Self::Between(floor, ceiling)) = (self, other) else {
            return None;
        };
        Some(Self::Straddles(low.max(floor), high.min(ceiling)))
    }
}

/// Something in a document that wakes a query.
#[derive(Clone, Copy)]
pub(super) enum Sign<'q> {
    /// An element at the end of this path.
    Path(Trail),
    /// A value under this name, in the element at the end of this path.
    Value(Source, Symbol, Trail, Test<'q>),
}

/// A document that shows none of some signs has no match.
#[derive(Clone, Copy)]
pub(super) struct Need {
    /// The ends of its chain in [`Found::signs`].
    first: u32,
    last: u32,
    /// How many leading steps of a twig lie on the path to the sign.
    pub anchored: u8,
    /// A guess at how often it is met.
    cost: u64,
}

/// The cheaper of two needs that must both be met.
#[inline]
fn cheaper(one: Option<Need>, other: Option<Need>) -> Option<Need> {
    match (one, other) {
        (Some(first), Some(second)) if first.cost <= second.cost => one,
        _ => other.or(one),
    }
}

/// The work on one query. Each test that it mentions becomes more popular.
pub(super) struct Analysis<'a, 'q> {
    popularity: &'a mut Popularity,
    names: &'a mut Names,
    found: &'a mut Found<'q>,
}

/// All the signs that an analysis has weighed.
#[derive(Default)]
pub(super) struct Found<'q> {
    /// Each with the next of its need, or else itself.
    signs: SmallVec<[(Sign<'q>, u32); 4]>,
    /// Their paths.
    pub trails: Trails,
    /// The names that were given numbers for the purpose, whose uses the caller must release.
    pub borrowed: Vec<Symbol>,
}

impl<'q> Found<'q> {
    pub fn signs(&self, need: Need) -> impl Iterator<Item = Sign<'q>> {
        let next = move |&at: &u32| (at != need.last).then(|| self.signs[at as usize].1);
        std::iter::successors(Some(need.first), next).map(|at| self.signs[at as usize].0)
    }
}

impl<'a, 'q> Analysis<'a, 'q> {
    #[inline]
    pub fn new(
        popularity: &'a mut Popularity,
        names: &'a mut Names,
        found: &'a mut Found<'q>,
    ) -> Self {
        Self {
            popularity,
            names,
            found,
        }
    }

    /// The needs of alternatives, as one.
    #[inline]
    fn either<T>(
        &mut self,
        mut all: impl Iterator<Item = T>,
        mut need_of: impl FnMut(&mut Self, T) -> Option<Need>,
    ) -> Option<Need> {
        let first = need_of(self, all.next()?)?;
        all.try_fold(first, |sum, one| {
            let need = need_of(self, one)?;
            self.found.signs[sum.last as usize].1 = need.first;
            Some(Need {
                first: sum.first,
                last: need.last,
                anchored: sum.anchored.min(need.anchored),
                cost: sum.cost + need.cost,
            })
        })
    }

    /// What a path needs, given the best of its predicates, where it ends and any test of that.
    fn ending(&mut self, best: Option<Need>, trail: Trail, test: Option<Test<'q>>) -> Option<Need> {
        let has_value_test = best.is_some_and(|need| need.cost < PRESENCE_WEIGHT);
        let own = test.and_then(|test| self.value(trail, test));
        cheaper(
            best,
            own.or_else(|| (!has_value_test).then(|| self.presence(trail))?),
        )
    }

    fn value(&mut self, trail: Trail, test: Test<'q>) -> Option<Need> {
        let element = self.found.trails.upward(trail).next()?.name;
        let (source, name) = match trail.at {
            At::End => (Source::Element, element),
            At::Below => return None,
            At::Attribute(name) => (Source::Attribute, name),
            At::Text => (Source::Text, element),
        };
        let (weight, detail) = match test {
            Test::Equals { hash, .. } => (1, hash),
            Test::Contains(needle) => (32 + 256 / needle.len() as u64, hash(needle)),
            Test::Between(low, high) if low == high => (2, hash(low.to_bits())),
            Test::Straddles(low, high) if (high - low).is_finite() => {
                (64, hash([low.to_bits(), high.to_bits()]))
            }
            Test::Between(..) | Test::Straddles(..) => (512, 0),
            Test::Present => (PRESENCE_WEIGHT, 0),
        };
        // Nothing is known yet of the documents, but what many queries ask for tends to be common.
        let value = (weight << 2 | source as u64, self.names.print(name), detail);
        let anywhere = self.popularity.mention(value);
        let cost = match test {
            // A crowded value is told apart by its path, so that is what counts.
            Test::Equals { .. } if anywhere > 64 => {
                let (path, named) = self.found.trails.digest(trail, self.names);
                anywhere.min(32 + 4 * self.popularity.mention((value, path)) + 32 / (1 + named))
            }
            _ => anywhere * weight,
        };
        Some(self.need(Sign::Value(source, name, trail, test), cost))
    }

    fn presence(&mut self, trail: Trail) -> Option<Need> {
        if matches!(trail.at, At::Attribute(name) if name != Symbol::ANY) {
            return self.value(trail, Test::Present);
        }
        let is_vague = self.found.trails.upward(trail).next()?.name == Symbol::ANY;
        let weight = if is_vague { 128 } else { 8 };
        let (path, named) = self.found.trails.digest(trail, self.names);
        let cost = self.popularity.mention(path) * weight * PRESENCE_WEIGHT / (1 + named);
        Some(self.need(Sign::Path(trail), cost))
    }

    #[inline]
    fn need(&mut self, sign: Sign<'q>, cost: u64) -> Need {
        let at = self.found.signs.len() as u32;
        self.found.signs.push((sign, at));
        Need {
            first: at,
            last: at,
            anchored: u8::MAX,
            cost,
        }
    }
}
