//! A joined edge, which the merge can follow in either direction.
//!
//! Forward, a source's targets are stored. Backward, a target's sources are those with a run
//! that holds it. Turning the relation round could take quadratic space, so the runs are indexed
//! instead: by the power of two of their length, then by their start. In each group, those that
//! hold a place start in a short window before it.

use std::sync::OnceLock;

use crate::graph::join::Relation;
use crate::graph::lists::Lists;
use crate::graph::spans::{self, Run};
use crate::query::pattern::{Arrow, Edge};

/// An edge and the pairs that satisfy it.
#[derive(Clone, Debug)]
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub arrow: Arrow,
    pub relation: Relation,
    /// The share of all pairs of candidates that satisfy it.
    pub density: f64,
    inverse: OnceLock<Inverse>,
}

#[derive(Clone, Debug)]
struct Inverse {
    /// Each run with its class, in a group with the bound on its length.
    groups: Vec<(u32, Vec<(Run, u32)>)>,
    /// Each class's sources.
    members: Lists<u32>,
    /// How many sources each target has.
    degrees: Vec<u64>,
    /// For each target, the first of the stretch around it in which no run starts or ends.
    stretches: Vec<u32>,
}

impl Link {
    pub fn new((edge, relation): (Edge, Relation)) -> Self {
        let all = relation.sources.len() as f64 * relation.targets.len() as f64;
        Self {
            from: edge.from.index(),
            to: edge.to.index(),
            arrow: edge.arrow,
            density: relation.pairs() as f64 / all.max(1.0),
            relation,
            inverse: OnceLock::new(),
        }
    }

    /// The variable at the other end from this one, if this one is an end.
    pub fn across(&self, variable: usize) -> Option<usize> {
        match variable {
            _ if variable == self.from => Some(self.to),
            _ if variable == self.to => Some(self.from),
            _ => None,
        }
    }

    /// The memory that following it backward takes.
    pub fn inverse_bytes(&self) -> usize {
        self.relation.extent() * size_of::<(Run, u32)>()
    }

    /// How many sources a target has.
    #[inline]
    pub fn degree(&self, target: u32) -> u64 {
        self.inverse().degrees[target as usize]
    }

    /// A number that two targets share only if they have the same sources.
    #[inline]
    pub fn stretch(&self, target: u32) -> u32 {
        self.inverse().stretches[target as usize]
    }

    /// A target's sources, each once, in no useful order.
    pub fn sources_of(&self, target: u32) -> impl Iterator<Item = u32> {
        let inverse = self.inverse();
        let classes = inverse.groups.iter().flat_map(move |(longest, runs)| {
            let earliest = target.saturating_sub(*longest);
            let first = runs.partition_point(|(run, _)| run.start < earliest);
            let window = runs[first..].iter();
            let window = window.take_while(move |(run, _)| run.start <= target);
            window.filter(move |(run, _)| target < run.end)
        });
        classes.flat_map(|&(_, class)| inverse.members.get(class).iter().copied())
    }

    /// Finds all the targets of some sources. Returns the steps taken.
    pub fn image(&self, sources: &[Run], out: &mut Vec<Run>) -> usize {
        let Relation { classes, runs, .. } = &self.relation;
        let places = self.relation.targets.len();
        let (mut steps, mut last) = (0, None);
        out.clear();
        for class in spans::places(sources).map(|source| classes[source as usize]) {
            steps += 1;
            if last.replace(class) != Some(class) {
                steps += runs.get(class).len();
                out.extend_from_slice(runs.get(class));
                if out.len() > places * 2 {
                    spans::normalise_within(out, places);
                }
            }
        }
        spans::normalise_within(out, places);
        steps
    }

    /// Finds all the sources of some targets. Returns the steps taken.
    pub fn preimage(&self, targets: &[Run], out: &mut Vec<Run>) -> usize {
        let Relation { classes, runs, .. } = &self.relation;
        let scan = classes.len() + runs.items().len();
        out.clear();
        let mut lookups = spans::places(targets).scan(0, |steps, target| {
            *steps += 4 + self.degree(target) as usize;
            Some(*steps)
        });
        if lookups.all(|steps| steps < scan) {
            let sources = spans::places(targets).flat_map(|target| self.sources_of(target));
            out.extend(sources.map(Run::single));
            let steps = out.len();
            spans::normalise_within(out, classes.len());
            return steps;
        }
        let meets = |runs| spans::intersection(runs, targets).next().is_some();
        let meeting: Vec<bool> = runs.iter().map(meets).collect();
        for (source, &class) in (0..).zip(classes) {
            if meeting[class as usize] {
                spans::append(out, Run::single(source));
            }
        }
        scan
    }

    #[inline]
    fn inverse(&self) -> &Inverse {
        self.inverse.get_or_init(|| Inverse::new(&self.relation))
    }
}

impl Inverse {
    fn new(relation: &Relation) -> Self {
        let mut groups: Vec<(u32, Vec<(Run, u32)>)> = Vec::new();
        for (class, runs) in (0..).zip(relation.runs.iter()) {
            for &run in runs {
                let longest = run.len().next_power_of_two();
                match groups.iter_mut().find(|group| group.0 == longest) {
                    Some(group) => group.1.push((run, class)),
                    None => groups.push((longest, vec![(run, class)])),
                }
            }
        }
        for (_, runs) in &mut groups {
            runs.sort_unstable_by_key(|&(run, class)| (run.start, class));
        }
        let members = relation.classes.iter().copied().zip(0..);
        Self {
            groups,
            members: Lists::grouped(relation.runs.count(), members),
            degrees: relation.sum_by_target(|_| 1),
            stretches: stretches(relation),
        }
    }
}

fn stretches(relation: &Relation) -> Vec<u32> {
    let mut firsts = vec![0; relation.targets.len() + 1];
    for bound in (relation.runs.items().iter()).flat_map(|run| [run.start, run.end]) {
        firsts[bound as usize] = bound;
    }
    let mut latest = 0;
    for first in &mut firsts {
        latest = latest.max(*first);
        *first = latest;
    }
    firsts
}
