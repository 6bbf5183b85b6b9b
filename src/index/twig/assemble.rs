//! Grows a twig step by step, keeping what is structure out of its tests.

use super::compile::ElementStep;
use super::{Part, Place, Test, Twig, TwigNode};

/// Evaluation recurses over a twig and holds a list for each level, so larger ones go plainly.
const MOST_NODES: usize = 64;

impl Twig {
    pub(super) fn empty() -> Self {
        Self {
            nodes: Vec::new(),
            output: 0,
            select: Part::default(),
        }
    }

    /// Hangs a new output node from the old one, if there is room.
    pub(super) fn extend(&mut self, step: &ElementStep) -> Option<()> {
        if self.nodes.len() >= MOST_NODES {
            return None;
        }
        let parent = (!self.nodes.is_empty()).then_some(self.output);
        self.output = self.nodes.len();
        self.nodes.push(TwigNode {
            parent,
            edge: step.edge,
            name: step.name.clone(),
            tests: Vec::new(),
        });
        Some(())
    }

    /// Adds a condition to a node, as structure where it is that.
    pub(super) fn require(&mut self, node: usize, test: Test) {
        match test {
            Test::All(tests) => tests.into_iter().for_each(|test| self.require(node, test)),
            Test::Branch(branch) => {
                let base = self.nodes.len();
                self.nodes
                    .extend(branch.nodes.into_iter().map(|grafted| TwigNode {
                        parent: Some(grafted.parent.map_or(node, |parent| base + parent)),
                        ..grafted
                    }));
            }
            Test::Has(part) if part.is_plain() => {}
            test => self.nodes[node].tests.push(test),
        }
    }

    pub(super) fn is_too_large(&self) -> bool {
        self.size() > MOST_NODES
    }

    /// Its nodes, with those of the branches in its tests.
    fn size(&self) -> usize {
        fn inside(test: &Test) -> usize {
            match test {
                Test::Branch(branch) => branch.size(),
                Test::Not(test) => inside(test),
                Test::Any(tests)
                | Test::All(tests)
                | Test::Position(Place { among: tests, .. }) => tests.iter().map(inside).sum(),
                Test::Has(_) | Test::First(..) => 0,
            }
        }
        self.nodes.len()
            + self
                .nodes
                .iter()
                .flat_map(|node| &node.tests)
                .map(inside)
                .sum::<usize>()
    }
}
