//! Finds the numeric ranges that overlap a document's values, without looking at the others.
//!
//! Ranges are sorted by a bound within classes of like width. A range of width under `w` can
//! overlap `[min, max]` only if it starts in `[min - w, max]`, and about half of those do.

use std::collections::{BTreeMap, BTreeSet};

use super::GroupId;

/// Both ends included, as [`ordered`] bits. With `low` above `high`, values must straddle it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Interval {
    low: i64,
    high: i64,
    /// Whether one value must meet both bounds.
    single: bool,
}

/// Bits that sort as the numbers do. The mapping is its own inverse.
fn ordered(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

fn key(number: f64) -> i64 {
    // Adding zero turns -0 into 0.
    ordered((number + 0.0).to_bits() as i64)
}

fn number(key: i64) -> f64 {
    f64::from_bits(ordered(key) as u64)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    /// No lower bound: sorted by the upper one.
    Below,
    /// Narrower than the number with these bits, which may be infinite.
    Within(i64),
}

impl Interval {
    pub fn new(low: f64, high: f64, single: bool) -> Self {
        let (low, high) = (key(low), key(high));
        Self { low, high, single }
    }

    fn place(self) -> (Class, i64) {
        let (low, high) = (number(self.low), number(self.high));
        if low == f64::NEG_INFINITY {
            return (Class::Below, self.high);
        }
        let next_power = ((high - low).max(0.0).log2().floor() + 1.0).exp2();
        (Class::Within(key(next_power)), self.low)
    }

    /// The part of some sorted values that every match has a node in.
    pub fn anchors(self, sorted: &[f64]) -> std::ops::Range<usize> {
        let start = sorted.partition_point(|&value| value < number(self.low));
        let end = sorted.partition_point(|&value| value <= number(self.high));
        match self.single {
            true => start..end,
            false if end < sorted.len() - start => 0..end,
            false => start..sorted.len(),
        }
    }
}

#[derive(Default)]
pub(super) struct Ranges {
    classes: BTreeMap<Class, BTreeSet<(i64, GroupId, Interval)>>,
}

impl Ranges {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    pub fn insert(&mut self, interval: Interval, group: GroupId) {
        let (class, bound) = interval.place();
        self.classes
            .entry(class)
            .or_default()
            .insert((bound, group, interval));
    }

    pub fn remove(&mut self, interval: Interval, group: GroupId) {
        let (class, bound) = interval.place();
        let sorted = self.classes.entry(class).or_default();
        sorted.remove(&(bound, group, interval));
        if sorted.is_empty() {
            self.classes.remove(&class);
        }
    }

    /// Gives each range whose lower bound is at most `max` and whose upper is at least `min`.
    pub fn overlapping(&self, min: f64, max: f64, mut each: impl FnMut(Interval, GroupId)) {
        let least = Interval::new(f64::NEG_INFINITY, f64::NEG_INFINITY, false);
        for (class, sorted) in &self.classes {
            let (from, to) = match *class {
                Class::Below => (min, f64::INFINITY),
                Class::Within(width) => ((min - number(width)).next_down().max(f64::MIN), max),
            };
            let candidates = sorted.range((key(from), GroupId(0), least)..);
            for &(_, group, interval) in candidates.take_while(|entry| entry.0 <= key(to)) {
                if interval.high >= key(min) {
                    each(interval, group);
                }
            }
        }
    }
}
