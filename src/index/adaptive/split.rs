//! Divides a twig into what the AS-Index answers and what needs the elements' values.
//!
//! A branch with no test in it is pure structure, so it is dropped, and the node that bore it is
//! limited to the elements that the whole structure gives it. Twigs that differ only in their
//! values thus share their entries in the Query-Table.

use super::pattern::Pattern;
use crate::index::twig::{Test, Twig, TwigNode, attributes};

/// A twig as patterns and a remainder.
pub struct Split {
    /// The twig's structure, once for each node that it limits.
    pub anchors: Vec<Anchor>,
    /// The nodes with tests, the output, and the ways to them. None if the twig has no test.
    pub rest: Option<Twig>,
}

/// A node whose elements the AS-Index gives.
pub struct Anchor {
    /// Its number in the twig.
    pub node: usize,
    /// Its number in the remainder.
    pub in_rest: usize,
    /// The twig's structure, with this node as the output.
    pub pattern: Pattern,
}

impl Split {
    /// None for a twig too large to be a pattern.
    pub fn new(twig: &Twig) -> Option<Self> {
        let anchor = |node, in_rest| {
            Some(Anchor {
                node,
                in_rest,
                pattern: Pattern::new(twig, node)?,
            })
        };
        if twig.is_structural() {
            let anchors = vec![anchor(twig.output, 0)?];
            return Some(Self {
                anchors,
                rest: None,
            });
        }
        let kept = kept(twig);
        let renumber = |node: usize| kept[..node].iter().filter(|&&kept| kept).count();
        let (mut anchors, mut nodes) = (Vec::new(), Vec::new());
        for (number, node) in twig.nodes.iter().enumerate().filter(|(n, _)| kept[*n]) {
            let mut node = TwigNode {
                parent: node.parent.map(renumber),
                ..node.clone()
            };
            if twig.children(number).any(|child| !kept[child]) {
                anchors.push(anchor(number, nodes.len())?);
                // Rewriting drops a `*` with no test, and its limit would go with it.
                node.tests.push(Test::All(Vec::new()));
            }
            nodes.push(node);
        }
        let output = renumber(twig.output);
        if anchors.is_empty() {
            anchors.push(anchor(twig.output, output)?);
        }
        let select = twig.select.clone();
        let rest = Some(Twig {
            nodes,
            output,
            select,
        });
        Some(Self { anchors, rest })
    }
}

/// Whether the Query-Table can save a twig any work.
///
/// With tests it saves only the branches of pure structure. And an equality starts from its
/// value's postings, which leave fewer elements than any structure; so do the paths that have an
/// attribute, where a `*` asks for one.
pub fn gains_from_table(twig: &Twig) -> bool {
    let mut tests = twig.nodes.iter().flat_map(|node| &node.tests);
    let is_narrowed = |node| attributes(twig, node).next().is_some();
    !(0..twig.nodes.len()).any(is_narrowed)
        && (twig.is_structural() || !tests.any(is_posted) && has_bare_branch(twig))
}

/// Whether the F&B index has all that a twig asks about: it has no values, and no list for `*`.
pub fn suits_index(twig: &Twig) -> bool {
    twig.is_structural() && twig.nodes.iter().all(|node| node.name.local.is_some())
}

/// Whether some branch is pure structure.
pub fn has_bare_branch(twig: &Twig) -> bool {
    kept(twig).contains(&false)
}

fn is_posted(test: &Test) -> bool {
    match test {
        Test::Has(part) => part.only_value().is_some(),
        Test::Any(tests) => tests.iter().all(is_posted),
        _ => false,
    }
}

/// For each node, whether a test or the output is at or below it.
fn kept(twig: &Twig) -> Vec<bool> {
    let mut kept = vec![false; twig.nodes.len()];
    for (number, node) in twig.nodes.iter().enumerate().rev() {
        kept[number] |= number == twig.output || !node.tests.is_empty();
        if let Some(parent) = node.parent {
            kept[parent] |= kept[number];
        }
    }
    kept
}
