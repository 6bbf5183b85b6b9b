//! Decides a twig's predicates at one node, by walking down from it.
//!
//! Naively, nested contexts walk the same subtree again and again. So walking is metered: once
//! it has cost as much as a few passes over the document, each `//` step and each `contains` is decided
//! for all elements in one pass, and looked up from then on.

use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use memchr::memmem::Finder;

use super::{Kind, Reach, Twig};
use crate::matcher::labels::{Labelled, NodeTest};
use crate::query::xpath::to_number;
use crate::xml::{Node, NodeId, NodeKind};

/// How many times the document's elements may be walked, or its text searched, piece by piece.
const FREE_PASSES: usize = 4;
/// The `//` steps whose last search is kept.
const SEARCHES: usize = 7;

/// No element from `from` and before `to` passes a step. If `found`, that at `to` does.
#[derive(Clone, Copy, Default)]
struct Search {
    step: u32,
    from: u32,
    to: u32,
    found: bool,
}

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
    searches: [Search; SEARCHES],
    passing: Option<Passing>,
}

/// Most values differ at one end or are very short, which is seen sooner than `memcmp` is called.
#[inline]
fn same(value: &str, literal: &str) -> bool {
    let (value, literal) = (value.as_bytes(), literal.as_bytes());
    value.len() == literal.len()
        && value.first() == literal.first()
        && value.last() == literal.last()
        && (value.len() <= 2 || value == literal)
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(twig: &'a Twig, view: Labelled<'a>) -> Self {
        Self {
            twig,
            view,
            walked: 0,
            searches: Default::default(),
            passing: None,
        }
    }

    /// Whether an element passes a step's node test and predicates.
    #[inline]
    pub fn element_passes(&mut self, step: usize, element: NodeId) -> bool {
        self.view.element_is(element, self.twig.node_test(step))
            && self.passes(step, element.into())
    }

    /// The elements in a range that pass a step's node test.
    #[inline]
    pub fn named(&self, step: usize, range: Range<u32>) -> impl Iterator<Item = NodeId> + use<'a> {
        let (view, test) = (self.view, self.twig.node_test(step));
        range
            .map(NodeId)
            .filter(move |&element| view.element_is(element, test))
    }

    /// Whether a node with the right name passes a step's predicates.
    #[inline]
    pub fn passes(&mut self, step: usize, node: Node) -> bool {
        if let Kind::Step { counted: true, .. } = self.twig.ops[step].kind {
            return self.passes_counted(step, node);
        }
        let twig = self.twig;
        twig.operands(step).all(|test| match twig.ops[test].kind {
            Kind::Step { .. } => self.exists(test, node),
            _ => self.holds(test, node, Place::default()),
        })
    }

    #[cold]
    fn passes_counted(&mut self, step: usize, node: Node) -> bool {
        let parent = self.view.document.parent_node(node);
        let passing = self.remembered(step, parent, |run| {
            let mut siblings = Vec::new();
            let test = NodeTest {
                height: 0,
                ..run.twig.node_test(step)
            };
            run.any_named(
                step,
                test,
                parent.unwrap_or(Node::DOCUMENT),
                |_, sibling| {
                    siblings.push(sibling);
                    false
                },
            );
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
            Kind::Step { .. } => self.exists(test, node),
            Kind::Path | Kind::And => twig
                .operands(test)
                .all(|next| self.holds(next, node, place)),
            Kind::Or => twig
                .operands(test)
                .any(|next| self.holds(next, node, place)),
            Kind::Not => !twig
                .operands(test)
                .all(|next| self.holds(next, node, place)),
            Kind::Equals(wanted, text) => same(document.value(node), twig.literal(text)) == wanted,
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

    /// Whether a step selects anything from a context.
    fn exists(&mut self, step: usize, context: Node) -> bool {
        match self.below(step, context) {
            Some(range) => self.exists_in(step, range),
            None => self.any_named(step, self.twig.node_test(step), context, |run, node| {
                run.passes(step, node)
            }),
        }
    }

    /// The same for a `//` step. Nested contexts come in order, so it goes on from its last search.
    fn exists_in(&mut self, step: usize, range: Range<u32>) -> bool {
        let mut search = self.searches[step % SEARCHES];
        if search.step != step as u32 || !(search.from..=search.to).contains(&range.start) {
            search = Search {
                step: step as u32,
                from: range.start,
                to: range.start,
                found: false,
            };
        }
        if !search.found && search.to < range.end {
            let found = self.find_in(step, search.to..range.end, |_, _| true);
            (search.to, search.found) = (found.map_or(range.end, |found| found.0), found.is_some());
            self.searches[step % SEARCHES] = search;
        }
        search.found && search.to < range.end
    }

    /// Offers the children or attributes of a node that pass a test, until one is taken.
    #[inline]
    pub fn any_named(
        &mut self,
        step: usize,
        test: NodeTest,
        parent: Node,
        mut take: impl FnMut(&mut Self, Node) -> bool,
    ) -> bool {
        let view = self.view;
        let Kind::Step { reach, .. } = self.twig.ops[step].kind else {
            return false;
        };
        match (reach, parent.as_element()) {
            (Reach::Attribute, Some(parent)) => view.attributes(parent).any(|(node, name, row)| {
                test.local.accepts(name) && view.is_in(row.name, test.space) && take(self, node)
            }),
            (Reach::Text, Some(parent)) => view
                .document
                .text_nodes(parent)
                .any(|node| take(self, node)),
            (_, Some(parent)) => (view.children(parent))
                .any(|child| view.element_is(child, test) && take(self, child.into())),
            (Reach::Attribute | Reach::Text, None) => false,
            (_, None) => {
                parent == Node::DOCUMENT
                    && view.element_is(NodeId::ROOT, test)
                    && take(self, NodeId::ROOT.into())
            }
        }
    }

    /// For a `//` step from an element, the elements that it looks at.
    #[inline]
    fn below(&self, step: usize, context: Node) -> Option<Range<u32>> {
        let skip = match self.twig.ops[step].kind {
            Kind::Step {
                reach: Reach::Descendant,
                ..
            } => 1,
            Kind::Step {
                reach: Reach::SelfOrDescendant,
                ..
            } => 0,
            _ => return None,
        };
        let context = context.as_element()?;
        Some(context.0 + skip..self.view.end(context).0)
    }

    /// Offers the elements of a range that pass a step, in order, until one is taken.
    #[inline]
    fn find_in(
        &mut self,
        step: usize,
        range: Range<u32>,
        mut take: impl FnMut(&mut Self, Node) -> bool,
    ) -> Option<NodeId> {
        let all = 0..self.view.labels.len() as u32;
        if self.may_walk(range.len(), all.len()) {
            let mut named = self.named(step, range);
            return named.find(|&next| self.passes(step, next.into()) && take(self, next.into()));
        }
        let passing = self.remembered(step, None, |run| {
            let named = run.named(step, all).map(Node::from);
            named.filter(|&next| run.passes(step, next)).collect()
        });
        let from = passing.partition_point(|&node| node < NodeId(range.start).into());
        let mut within = passing[from..]
            .iter()
            .take_while(|&&node| node < NodeId(range.end).into());
        within.find(|&&node| take(self, node))?.as_element()
    }

    #[inline]
    fn may_walk(&mut self, cost: usize, whole_pass: usize) -> bool {
        self.walked += cost;
        self.walked
            <= if cfg!(test) {
                whole_pass
            } else {
                FREE_PASSES * (whole_pass + 64)
            }
    }

    /// The first node in document order that some steps select from a context.
    fn first(&mut self, steps: Range<usize>, context: Node) -> Option<Node> {
        if steps.is_empty() {
            return Some(context);
        }
        let rest = self.twig.ops[steps.start].end as usize..steps.end;
        let mut best: Option<Node> = None;
        // A later candidate may lie inside an earlier one, and lead to an earlier result.
        let mut take = |run: &mut Self, candidate| {
            if best.is_none_or(|best| candidate < best) {
                best = run
                    .first(rest.clone(), candidate)
                    .into_iter()
                    .chain(best)
                    .min();
            }
            best.is_some_and(|best| best <= candidate)
        };
        let step = steps.start;
        match self.below(step, context) {
            Some(range) => self.find_in(step, range, take).is_some(),
            None => self.any_named(step, self.twig.node_test(step), context, |run, node| {
                run.passes(step, node) && take(run, node)
            }),
        };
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
