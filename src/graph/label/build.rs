//! Builds the labels: condense cycles, number a spanning forest in postorder, merge upward.

use super::anchors::Anchors;
use super::components::Components;
use crate::graph::lists::Lists;
use crate::graph::references::Reference;
use crate::graph::spans::{self, Span};
use crate::graph::store::Tree;

/// The budget: this many intervals for each reference, and [`SPARE_INTERVALS`] more.
const INTERVALS_PER_REFERENCE: usize = 4;
const SPARE_INTERVALS: usize = 1 << 14;
/// How many intervals may be read in merging, for each one of the budget.
const READS_PER_INTERVAL: usize = 16;

/// The words of [`super::Labels`]; none without references, or past the budget.
pub fn build(tree: &dyn Tree, references: &[Reference]) -> Vec<u32> {
    if references.is_empty() {
        return Vec::new();
    }
    let anchors = Anchors::new(tree, references);
    let dag = Condensed::new(&anchors.successors);
    let covers = dag.number_in_postorder();
    let budget = references.len() * INTERVALS_PER_REFERENCE + SPARE_INTERVALS;
    let Some(labels) = dag.merge_upward(&covers, budget) else {
        return Vec::new();
    };

    let number = |component: usize| covers[component].end - 1;
    let mut words = vec![anchors.regions.len() as u32, covers.len() as u32];
    for region in &anchors.regions {
        let component = dag.components.of[region.owner() as usize] as usize;
        let region = region.renumbered(number(component), dag.cyclic[component]);
        words.extend(bytemuck::cast::<_, [u32; 2]>(region));
    }
    let mut by_number = vec![&[][..]; covers.len()];
    for (component, label) in labels.iter().enumerate() {
        by_number[number(component) as usize] = label;
    }
    let mut offset = 0;
    words.push(offset);
    for label in &by_number {
        offset += label.len() as u32;
        words.push(offset);
    }
    let intervals = by_number.into_iter().flatten();
    words.extend(intervals.flat_map(|interval| [interval.start, interval.end]));
    words
}

/// The graph of components. Every edge leads to a lower number.
struct Condensed {
    components: Components,
    sizes: Vec<f64>,
    cyclic: Vec<bool>,
    successors: Lists<u32>,
}

impl Condensed {
    fn new(graph: &Lists<u32>) -> Self {
        let components = Components::new(graph);
        let mut sizes = vec![0.0; components.count];
        let mut cyclic = vec![false; components.count];
        let mut edges = Vec::with_capacity(graph.items().len());
        for (&from, successors) in components.of.iter().zip(graph.iter()) {
            sizes[from as usize] += 1.0;
            for &successor in successors {
                match components.of[successor as usize] {
                    to if to == from => cyclic[from as usize] = true,
                    to => edges.push((from, to)),
                }
            }
        }
        edges.sort_unstable();
        edges.dedup();
        Self {
            successors: Lists::grouped(components.count, edges.iter().copied()),
            components,
            sizes,
            cyclic,
        }
    }

    /// Each component's parent in the spanning forest. An edge outside the forest costs an
    /// interval in all that lie above it, so the parent is the predecessor with most above it.
    fn spanning_forest(&self) -> Vec<Option<u32>> {
        let mut above = self.sizes.clone();
        let mut parents: Vec<Option<u32>> = vec![None; above.len()];
        for from in (0..above.len()).rev() {
            for &to in self.successors.get(from as u32) {
                // Paths stand in for ancestors, which cannot be counted in linear time.
                above[to as usize] += above[from];
                let parent = &mut parents[to as usize];
                if parent.is_none_or(|parent| above[parent as usize] <= above[from]) {
                    *parent = Some(from as u32);
                }
            }
        }
        parents
    }

    /// The postorder numbers in each component's subtree of the forest. Its own is the last.
    fn number_in_postorder(&self) -> Vec<Span<u32>> {
        let parents = self.spanning_forest();
        let mut sizes = vec![1; parents.len()];
        for (component, parent) in parents.iter().enumerate() {
            if let &Some(parent) = parent {
                sizes[parent as usize] += sizes[component];
            }
        }
        let mut covers = vec![Span::new(0, 0); parents.len()];
        // The next free number below each component, and last, among the roots.
        let mut free = vec![0; parents.len() + 1];
        for (component, parent) in parents.iter().enumerate().rev() {
            let next = &mut free[parent.map_or(parents.len(), |parent| parent as usize)];
            covers[component] = Span::new(*next, *next + sizes[component]);
            *next += sizes[component];
            free[component] = covers[component].start;
        }
        covers
    }

    /// For each component, the numbers of itself and all that it reaches.
    fn merge_upward(&self, covers: &[Span<u32>], budget: usize) -> Option<Lists<Span<u32>>> {
        let mut labels = Lists::default();
        let mut reads_left = budget * READS_PER_INTERVAL;
        let mut label = Vec::new();
        for (&cover, successors) in covers.iter().zip(self.successors.iter()) {
            label.clear();
            label.push(cover);
            for &successor in successors {
                label.extend_from_slice(labels.get(successor));
            }
            reads_left = reads_left.checked_sub(label.len())?;
            spans::normalise(&mut label);
            labels.push(&label);
            if labels.items().len() > budget {
                return None;
            }
        }
        Some(labels)
    }
}
