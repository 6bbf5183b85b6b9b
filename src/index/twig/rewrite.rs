//! A twig made ready for one segment: names looked up, and wildcards rewritten into depths.
//!
//! A `*` that only leads on is dropped, and the edge across it keeps count: `a/*/b` asks for a
//! `b` exactly two levels below an `a`, and `a/*//b` or `a//*/b` for one at least two below.

use super::{Edge, PartKind, Test, Twig};
use crate::index::segment::{NameSet, PathId, Segment};
use crate::query::xpath::ast::{NameTest, Space};

/// How far below its parent's element a step's element lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    /// At least one.
    pub levels: u32,
    /// Exactly so many; otherwise at least.
    pub exact: bool,
}

impl From<Edge> for Gap {
    fn from(edge: Edge) -> Self {
        Self {
            levels: 1,
            exact: edge == Edge::Child,
        }
    }
}

/// A twig node that is left after rewriting. The first step hangs from the context.
pub struct Step<'t> {
    /// Which twig node it is.
    pub node: usize,
    pub gap: Gap,
    pub names: NameSet,
    pub tests: &'t [Test],
    /// For a wildcard, the attributes that its elements must have.
    pub attributes: Vec<NameSet>,
    /// Later steps.
    pub children: Vec<usize>,
    /// Whether it is the output or leads there.
    pub on_main_path: bool,
    /// The summary nodes that its elements can have, in order.
    pub paths: Vec<PathId>,
}

/// The steps of a twig, parents first.
pub fn rewrite<'t>(twig: &'t Twig, segment: &Segment) -> Vec<Step<'t>> {
    let mut steps = Vec::new();
    add(twig, 0, segment, &mut steps);
    steps
}

fn add<'t>(twig: &'t Twig, mut node: usize, segment: &Segment, steps: &mut Vec<Step<'t>>) -> usize {
    let mut gap = Gap::from(twig.nodes[node].edge);
    while let Some(child) = only_leads_to(twig, node) {
        node = child;
        gap.levels += 1;
        gap.exact &= twig.nodes[node].edge == Edge::Child;
    }
    let step = steps.len();
    steps.push(Step {
        node,
        gap,
        names: segment.names.passing(&twig.nodes[node].name),
        tests: &twig.nodes[node].tests,
        attributes: attributes(twig, node)
            .map(|name| segment.names.passing(name))
            .collect(),
        children: Vec::new(),
        on_main_path: node == twig.output,
        paths: Vec::new(),
    });
    for child in twig.children(node) {
        let child = add(twig, child, segment, steps);
        steps[step].children.push(child);
        steps[step].on_main_path |= steps[child].on_main_path;
    }
    step
}

/// Without these, `//@id` would look at every element. A name narrows a step enough.
pub fn attributes(twig: &Twig, node: usize) -> impl Iterator<Item = &NameTest> {
    let this = &twig.nodes[node];
    let tested = this.tests.iter().filter_map(|test| match test {
        Test::Has(part) => Some(part),
        _ => None,
    });
    let parts = tested.chain((node == twig.output).then_some(&twig.select));
    parts.filter_map(|part| match &part.kind {
        PartKind::Attribute(name) if this.name.local.is_none() => Some(name),
        _ => None,
    })
}

fn only_leads_to(twig: &Twig, node: usize) -> Option<usize> {
    let this = &twig.nodes[node];
    let is_bare =
        this.name.local.is_none() && this.name.space == Space::Any && this.tests.is_empty();
    let mut children = twig.children(node);
    children
        .next()
        .filter(|_| is_bare && node != twig.output && children.next().is_none())
}
