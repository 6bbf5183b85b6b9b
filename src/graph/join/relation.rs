//! The pairs that satisfy one edge of a pattern, factored.
//!
//! Both ends are lists in key order, so the targets of one source are a few runs of the target
//! list, and sources with the same runs form a class that stores them once.

use std::sync::Arc;

use crate::graph::label::Key;
use crate::graph::lists::Lists;
use crate::graph::spans::{self, Run};

/// A variable's candidates, in order. Filters only ever remove some.
pub type List = Arc<[Key]>;

/// Which sources have which targets, both known by their places in the lists.
#[derive(Clone, Debug)]
pub struct Relation {
    pub sources: List,
    pub targets: List,
    /// Each source's class.
    pub classes: Vec<u32>,
    /// Each class's targets.
    pub runs: Lists<Run>,
}

impl Relation {
    #[inline]
    pub fn targets_of(&self, source: u32) -> &[Run] {
        self.runs.get(self.classes[source as usize])
    }

    #[inline]
    pub fn holds(&self, source: u32, target: u32) -> bool {
        spans::contains(self.targets_of(source), target)
    }

    pub fn pairs(&self) -> u64 {
        let sizes: Vec<u32> = self.runs.iter().map(spans::size).collect();
        let size = |&class: &u32| u64::from(sizes[class as usize]);
        self.classes.iter().map(size).sum()
    }

    /// The steps that one pass over it takes.
    pub fn extent(&self) -> usize {
        self.sources.len() + self.targets.len() + self.runs.items().len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.classes[..]) + self.runs.bytes()
    }

    /// The sources that have a target.
    pub fn live_sources(&self) -> List {
        let live = |source| !self.targets_of(source as u32).is_empty();
        keep(&self.sources, live)
    }

    /// The targets that have a source.
    pub fn live_targets(&self) -> List {
        let mut covered = self.runs.items().to_vec();
        spans::normalise_within(&mut covered, self.targets.len());
        if spans::size(&covered) as usize == self.targets.len() {
            return self.targets.clone();
        }
        let key = |place| self.targets[place as usize];
        spans::places(&covered).map(key).collect()
    }

    /// Narrows it to parts of its lists. Returns whether either was shorter.
    pub fn restrict(&mut self, sources: &List, targets: &List) -> bool {
        if sources.len() == self.sources.len() && targets.len() == self.targets.len() {
            return false;
        }
        let source_places = new_places(&self.sources, sources);
        let target_places = new_places(&self.targets, targets);
        let mut new_classes = vec![None; self.runs.count()];
        let mut classes = Vec::with_capacity(sources.len());
        let mut runs = Lists::default();
        let mut moved = Vec::new();
        for (&class, places) in self.classes.iter().zip(source_places.windows(2)) {
            if places[0] == places[1] {
                continue;
            }
            classes.push(*new_classes[class as usize].get_or_insert_with(|| {
                moved.clear();
                for run in self.runs.get(class) {
                    let [start, end] = [run.start, run.end].map(|old| target_places[old as usize]);
                    spans::append(&mut moved, Run::new(start, end));
                }
                runs.push_or_repeat(&moved)
            }));
        }
        *self = Self {
            sources: sources.clone(),
            targets: targets.clone(),
            classes,
            runs,
        };
        true
    }

    /// For each source, the sum of its targets' weights, saturating.
    pub fn sum_by_source(&self, weight: impl Fn(usize) -> u64) -> Vec<u64> {
        let totals = Totals::new((0..self.targets.len()).map(weight));
        let sum = |runs| saturate(totals.sum(runs));
        let sums: Vec<u64> = self.runs.iter().map(sum).collect();
        let classes = self.classes.iter();
        classes.map(|&class| sums[class as usize]).collect()
    }

    /// For each target, the sum of its sources' weights, saturating.
    pub fn sum_by_target(&self, weight: impl Fn(usize) -> u64) -> Vec<u64> {
        let mut class_weights = vec![0; self.runs.count()];
        for (source, &class) in self.classes.iter().enumerate() {
            class_weights[class as usize] += i128::from(weight(source));
        }
        let mut changes = vec![0; self.targets.len() + 1];
        for (runs, weight) in self.runs.iter().zip(class_weights) {
            for run in runs {
                changes[run.start as usize] += weight;
                changes[run.end as usize] -= weight;
            }
        }
        changes.pop();
        let mut sum = 0;
        let sums = changes.into_iter().map(|change| {
            sum += change;
            saturate(sum as u128)
        });
        sums.collect()
    }
}

/// Running totals of weights, from which those of any run follow by one subtraction.
#[derive(Clone, Debug)]
pub struct Totals(Vec<u128>);

impl Totals {
    pub fn new(weights: impl Iterator<Item = u64>) -> Self {
        let mut total = 0;
        let totals = std::iter::once(0).chain(weights).map(|weight| {
            total += u128::from(weight);
            total
        });
        Self(totals.collect())
    }

    #[inline]
    pub fn sum(&self, runs: &[Run]) -> u128 {
        let sum = |run: &Run| self.0[run.end as usize] - self.0[run.start as usize];
        runs.iter().map(sum).sum()
    }
}

/// A sum in 64 bits, where the largest value stands for all that do not fit.
#[inline]
pub fn saturate(sum: u128) -> u64 {
    u64::try_from(sum).unwrap_or(u64::MAX)
}

/// The keys of a list whose places pass a test.
fn keep(list: &List, test: impl Fn(usize) -> bool) -> List {
    if (0..list.len()).all(&test) {
        return list.clone();
    }
    let kept = (0..list.len()).filter(|&place| test(place));
    kept.map(|place| list[place]).collect()
}

/// For each place in a list, and for its end, how many keys of a part of it lie before.
fn new_places(list: &[Key], part: &[Key]) -> Vec<u32> {
    let mut places = Vec::with_capacity(list.len() + 1);
    let mut next = 0;
    places.push(0);
    places.extend(list.iter().map(|key| {
        next += usize::from(part.get(next) == Some(key));
        next as u32
    }));
    places
}
