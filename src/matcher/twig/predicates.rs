//! Decides a twig's predicates at one node, by walking down from it.
//!
//! Naively, nested contexts walk the same subtree again and again. So walking is metered: once
//! it has cost as much as a pass over the document, each `//` step and each `contains` is decided
//! for all elements in one pass, and looked up from then on.

use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use memchr::memmem::Finder;

use super::{Kind, Reach, Twig};
use crate::matcher::names::Labelled;
use crate::query::xpath::to_number;
use crate::xml::{Node, NodeId, NodeKind};

/// Elements that may be walked, or cache lines of text searched, before metering starts.
const FREE_WALK: usize = if cfg!(test) { 0 } else { 256 };

/// A node's position among those that a predicate filters, and their number.
#[derive(Clone, Copy, Default)]
struct Place(usize, usize);

/// The nodes that pass an operation: for a counted step those under one parent, else all.
type Passing = HashMap<(usize, Option<Node>), Rc<[Node]>>;

/// One twig on one document.
pub(super) struct Run<'a> {
    pub twig: &'a Twig,
    pub view: Labelled<'a>,
    walked: usize,
    passing: Option<Passing>,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(twig: &'a Twig, view: Labelled<'a>) -> Self {
        Self {
            twig,
            view,
            walked: 0,
            passing: None,
        }
    }

    /// Whether an element passes a step's name test and predicates.
    #[inline]
    pub fn element_passes(&mut self, step: usize, element: NodeId) -> bool {
        self.is_named(step, element) && self.passes(step, element.into())
    }

    #[inline]
    pub fn is_named(&self, step: usize, element: NodeId) -> bool {
        matches!(self.twig.ops[step].kind, Kind::Step { local, space, .. }
            if self.view.element_is(element, local, space))
    }

    /// Whether a node with the right name passes a step's predicates.
    #[inline]
    pub fn passes(&mut self, step: usize, node: Node) -> bool {
        if let Kind::Step { counted: true, .. } = self.twig.ops[step].kind {
            return self.passes_counted(step, node);
        }
        let twig = self.twig;
        twig.operands(step)
            .all(|test| self.holds(test, node, Place::default()))
    }

    #[cold]
    fn passes_counted(&mut self, step: usize, node: Node) -> bool {
        let parent = self.view.document.parent_node(node);
        let passing = self.remembered(step, parent, |run| {
            let mut siblings = Vec::new();
            run.any_named(step, parent.unwrap_or(Node::DOCUMENT), |_, sibling| {
                siblings.push(sibling);
                false
            });
            for test in run.twig.operands(step) {
                let mut place = Place(0, siblings.len());
                siblings.retain(|&sibling| {
                    place.0 += 1;
                    run.holds(test, sibling, place)
                });
            }
            siblings
        });
        passing.binary_search(&node).is_ok()
    }

    fn remembered(
        &mut self,
        op: usize,
        parent: Option<Node>,
        work_out: impl FnOnce(&mut Self) -> Vec<Node>,
    ) -> Rc<[Node]> {
        if let Some(known) = self.passing.get_or_insert_default().get(&(op, parent)) {
            return Rc::clone(known);
        }
        let nodes: Rc<[Node]> = work_out(self).into();
        self.passing
            .get_or_insert_default()
            .insert((op, parent), Rc::clone(&nodes));
        nodes
    }

    fn holds(&mut self, test: usize, node: Node, place: Place) -> bool {
        let (twig, document) = (self.twig, self.view.document);
        match twig.ops[test].kind {
            Kind::Step { .. } => self.any_passing(test, node, |_, _| true),
            Kind::Path | Kind::And => twig
                .operands(test)
                .all(|next| self.holds(next, node, place)),
            Kind::Or => twig
                .operands(test)
                .any(|next| self.holds(next, node, place)),
            Kind::Not => !twig
                .operands(test)
                .all(|next| self.holds(next, node, place)),
            Kind::Equals(wanted, text) => (document.value(node) == twig.literal(text)) == wanted,
            Kind::Compare(how, bound) => how.holds(to_number(document.value(node)), bound.get()),
            Kind::Position(how, bound) => how.holds(place.0 as f64, bound.get()),
            Kind::FromLast(how, bound) => how.holds(place.0 as f64, place.1 as f64 - bound.get()),
            Kind::StartsWith(text) => {
                let first = self.first(test + 1..twig.ops[test].end as usize, node);
                first
                    .map_or("", |first| document.value(first))
                    .starts_with(twig.literal(text))
            }
            Kind::Contains(text) => match self.first(test + 1..twig.ops[test].end as usize, node) {
                Some(first) => self.contains(test, first, twig.literal(text)),
                None => twig.literal(text).is_empty(),
            },
        }
    }

    /// Offers the children or attributes of a node that have a step's name, until one is taken.
    #[inline]
    pub fn any_named(
        &mut self,
        step: usize,
        parent: Node,
        mut take: impl FnMut(&mut Self, Node) -> bool,
    ) -> bool {
        let (view, document) = (self.view, self.view.document);
        let Kind::Step {
            reach,
            local,
            space,
            ..
        } = self.twig.ops[step].kind
        else {
            return false;
        };
        match (reach, parent.as_element()) {
            (Reach::Attribute, Some(parent)) => document
                .attribute_nodes(parent)
                .any(|(node, row)| view.attribute_is(row.name, local, space) && take(self, node)),
            (Reach::Text, Some(parent)) => document.text_nodes(parent).any(|node| take(self, node)),
            (_, Some(parent)) => (document.children(parent))
                .any(|child| view.element_is(child, local, space) && take(self, child.into())),
            (Reach::Attribute | Reach::Text, None) => false,
            (_, None) => {
                parent == Node::DOCUMENT
                    && view.element_is(NodeId::ROOT, local, space)
                    && take(self, NodeId::ROOT.into())
            }
        }
    }

    /// Offers the nodes that a step selects from a context, in order, until one is taken.
    #[inline]
    fn any_passing(
        &mut self,
        step: usize,
        context: Node,
        mut take: impl FnMut(&mut Self, Node) -> bool,
    ) -> bool {
        let document = self.view.document;
        let (first, context) = match (self.twig.ops[step].kind, context.as_element()) {
            (
                Kind::Step {
                    reach: Reach::Descendant,
                    ..
                },
                Some(context),
            ) => (context.0 + 1, context),
            (
                Kind::Step {
                    reach: Reach::SelfOrDescendant,
                    ..
                },
                Some(context),
            ) => (context.0, context),
            _ => {
                let passing = |run: &mut Self, node| run.passes(step, node) && take(run, node);
                return self.any_named(step, context, passing);
            }
        };
        let end = document.end(context);
        if self.may_walk((end.0 - first) as usize, self.view.labels.len()) {
            let mut below = (first..end.0).map(NodeId);
            return below.any(|next| self.element_passes(step, next) && take(self, next.into()));
        }
        let passing = self.remembered(step, None, |run| {
            let passing = document
                .ids()
                .filter(|&next| run.element_passes(step, next));
            passing.map(Node::from).collect()
        });
        let below = &passing[passing.partition_point(|&node| node < NodeId(first).into())..];
        below
            .iter()
            .take_while(|&&node| node < end.into())
            .any(|&node| take(self, node))
    }

    #[inline]
    fn may_walk(&mut self, cost: usize, whole_pass: usize) -> bool {
        self.walked += cost;
        self.walked <= whole_pass + FREE_WALK
    }

    /// The first node in document order that some steps select from a context.
    fn first(&mut self, steps: Range<usize>, context: Node) -> Option<Node> {
        if steps.is_empty() {
            return Some(context);
        }
        let rest = self.twig.ops[steps.start].end as usize..steps.end;
        let mut best: Option<Node> = None;
        // A later candidate may lie inside an earlier one, and lead to an earlier result.
        self.any_passing(steps.start, context, |run, candidate| {
            if best.is_none_or(|best| candidate < best) {
                best = run
                    .first(rest.clone(), candidate)
                    .into_iter()
                    .chain(best)
                    .min();
            }
            best.is_some_and(|best| best <= candidate)
        });
        best
    }

    fn contains(&mut self, test: usize, node: Node, needle: &str) -> bool {
        let document = self.view.document;
        let (value, text) = (document.value(node), document.text());
        let nests = matches!(document.kind(node), NodeKind::Element(_));
        if !nests || self.may_walk(value.len() / 64, text.len() / 64) {
            return value.contains(needle);
        }
        let passing = self.remembered(test, None, |_| {
            let finder = Finder::new(needle);
            let find = |from: usize| finder.find(&text.as_bytes()[from..]).map(|at| from + at);
            // Values start in document order, so the next occurrence only ever moves forward.
            let mut next = find(0);
            let holds = |&element: &NodeId| {
                let range = document.text_range(element);
                if next.is_some_and(|at| at < range.start) {
                    next = find(range.start);
                }
                next.is_some_and(|at| at + needle.len() <= range.end)
            };
            document.ids().filter(holds).map(Node::from).collect()
        });
        passing.binary_search(&node).is_ok()
    }
}
