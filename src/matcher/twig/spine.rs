//! Runs a twig's main path, a set of elements at a time, so that no element is visited twice.
//!
//! The leading steps need not search: a match of theirs must be, or lie above, an element that
//! woke the twig, so they pick from those elements' ancestors.

use super::predicates::Run;
use super::{Kind, Reach, Twig};
use crate::matcher::bits::keep;
use crate::matcher::labels::Labelled;
use crate::xml::{Node, NodeId};

/// Anchors are of no use when there is one among every so many elements.
const DENSE: usize = 16;

/// Where a twig's matches can be.
#[derive(Clone, Copy, Default)]
pub(in crate::matcher) struct Anchors<'a> {
    /// The elements that woke it, in document order.
    pub elements: &'a [NodeId],
    /// In every match, this many leading element steps are on the path to one of them.
    pub steps: u8,
}

#[derive(Default)]
pub(in crate::matcher) struct TwigScratch {
    /// The anchors and their ancestors, in document order.
    chain: Vec<NodeId>,
    /// What the steps so far select, and what the next one does.
    current: Vec<NodeId>,
    next: Vec<NodeId>,
}

impl Twig {
    /// Appends the twig's matches in document order.
    pub(in crate::matcher) fn select(
        &self,
        view: Labelled<'_>,
        anchors: Anchors<'_>,
        scratch: &mut TwigScratch,
        out: &mut Vec<Node>,
    ) {
        // The ancestors of so many are most of the document, so they would narrow nothing down.
        let is_dense = anchors.elements.len() > 2 + view.labels.len() / DENSE;
        let anchors = if is_dense {
            Anchors::default()
        } else {
            anchors
        };
        climb(view, anchors.elements, &mut scratch.chain);
        let (mut run, start) = (Run::new(self, view), out.len());
        for path in self.paths() {
            run.path(path, anchors.steps.into(), scratch, out);
        }
        if !out[start..].is_sorted_by(|a, b| a < b) {
            let mut matches = out.split_off(start);
            matches.sort();
            matches.dedup();
            out.append(&mut matches);
        }
    }
}

#[inline]
fn climb(view: Labelled<'_>, anchors: &[NodeId], chain: &mut Vec<NodeId>) {
    chain.clear();
    for &anchor in anchors {
        // An ancestor that starts before the previous anchor is that one's ancestor too.
        let (start, known) = (chain.len(), chain.last().copied());
        let mut next = Some(anchor);
        while let Some(element) = next.filter(|_| next > known) {
            chain.push(element);
            next = view.parent(element);
        }
        chain[start..].reverse();
    }
}

impl Run<'_> {
    fn path(
        &mut self,
        path: usize,
        anchored: usize,
        scratch: &mut TwigScratch,
        out: &mut Vec<Node>,
    ) {
        let TwigScratch {
            chain,
            current,
            next,
        } = scratch;
        current.clear();
        for (number, step) in self.twig.operands(path).enumerate() {
            let Kind::Step { reach, .. } = self.twig.ops[step].kind else {
                return;
            };
            let context = (number > 0).then_some(&current[..]);
            next.clear();
            match reach {
                Reach::Attribute | Reach::Text => return self.leaves(step, current, out),
                _ if number < anchored => self.pick(step, reach, context, chain, next),
                Reach::Child => self.children(step, context, next),
                _ => self.descendants(step, reach, context, next),
            }
            if next.is_empty() {
                return;
            }
            std::mem::swap(current, next);
        }
        out.extend(current.iter().copied().map(Node::from));
    }

    /// Takes a step from `context`, or without one from the document node, into `chain`.
    fn pick(
        &mut self,
        step: usize,
        reach: Reach,
        context: Option<&[NodeId]>,
        chain: &[NodeId],
        out: &mut Vec<NodeId>,
    ) {
        let (view, test) = (self.view, self.twig.node_test(step));
        let (mut ahead, mut covered) = (context.unwrap_or_default(), NodeId::ROOT);
        out.extend_from_slice(chain);
        keep(out, |element| view.element_may_be(element, test));
        out.retain(|&element| {
            let reached = match (reach, context, view.parent(element)) {
                (Reach::Child, None, parent) => parent.is_none(),
                (_, None, _) => true,
                (Reach::Child, Some(context), parent) => {
                    parent.is_some_and(|parent| context.binary_search(&parent).is_ok())
                }
                _ => {
                    let limit = element.0 + u32::from(reach == Reach::SelfOrDescendant);
                    while let Some((above, rest)) = ahead.split_first().filter(|s| s.0.0 < limit) {
                        (ahead, covered) = (rest, covered.max(view.end(*above)));
                    }
                    element < covered
                }
            };
            reached && view.element_is(element, test) && self.passes(step, element.into())
        });
    }

    #[inline]
    fn children(&mut self, step: usize, context: Option<&[NodeId]>, out: &mut Vec<NodeId>) {
        let Some(context) = context else {
            return out.extend(
                self.element_passes(step, NodeId::ROOT)
                    .then_some(NodeId::ROOT),
            );
        };
        for &parent in context {
            for child in self.view.children(parent) {
                if self.element_passes(step, child) {
                    out.push(child);
                }
            }
        }
        if context.len() > 1 {
            out.sort();
        }
    }

    #[inline]
    fn descendants(
        &mut self,
        step: usize,
        reach: Reach,
        context: Option<&[NodeId]>,
        out: &mut Vec<NodeId>,
    ) {
        let skip = u32::from(reach == Reach::Descendant && context.is_some());
        let mut covered = 0;
        for &above in context.unwrap_or(&[NodeId::ROOT]) {
            let end = self.view.end(above).0;
            for element in self.named(step, covered.max(above.0 + skip).min(end)..end) {
                if self.passes(step, element.into()) {
                    out.push(element);
                }
            }
            covered = covered.max(end);
        }
    }

    /// A last step to attributes or text.
    fn leaves(&mut self, step: usize, context: &[NodeId], out: &mut Vec<Node>) {
        for &parent in context {
            self.any_named(
                step,
                self.twig.node_test(step),
                parent.into(),
                |run, node| {
                    out.extend(run.passes(step, node).then_some(node));
                    false
                },
            );
        }
    }
}
