//! An XPath ready to run: as a twig where it is one, else plainly under the work limit.

use std::ops::Range;

use foldhash::HashMap;

use super::interner::Interner;
use super::labels::Labelled;
use super::names::Names;
use super::twig::{Anchors, Draft, Twig, TwigScratch};
use crate::query::xpath::ast::Expr;
use crate::query::xpath::{Budget, TooCostly, select};
use crate::xml::{Node, NodeId};

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Selector {
    Twig(Twig),
    Plain(Box<Expr>),
}

impl Selector {
    fn new(expr: &Expr, names: &mut Names) -> Self {
        match Draft::compile(expr) {
            Some(draft) => Self::Twig(draft.bind(names)),
            None => Self::Plain(Box::new(expr.clone())),
        }
    }

    pub fn release(self, names: &mut Names) {
        if let Self::Twig(twig) = self {
            twig.release(names);
        }
    }

    /// Appends its matches in document order.
    #[inline]
    pub fn select(
        &self,
        view: Labelled<'_>,
        anchors: Anchors<'_>,
        work: u64,
        scratch: &mut TwigScratch,
        out: &mut Vec<Node>,
    ) -> Result<(), TooCostly> {
        match self {
            Self::Twig(twig) => twig.select(view, anchors, scratch, out),
            Self::Plain(expr) => out.extend(select(
                expr,
                view.document,
                Budget::new(work, view.document),
            )?),
        }
        Ok(())
    }
}

/// An XPath that is part of other queries: a `within`, or the test of a graph pattern's variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PartId(u32);

/// Many queries tend to have the same part, so each runs at most once on a document.
#[derive(Default)]
pub(super) struct Parts(Interner<Selector>);

/// The elements that parts have selected in the current document.
#[derive(Default)]
pub(super) struct PartScratch {
    known: HashMap<PartId, Result<Range<usize>, TooCostly>>,
    pub elements: Vec<NodeId>,
    nodes: Vec<Node>,
    twig: TwigScratch,
}

/// Past this many remembered elements, parts are run again rather than kept.
const REMEMBERED: usize = 4 << 20;

impl PartScratch {
    pub fn clear(&mut self) {
        self.known.clear();
        self.elements.clear();
    }

    /// Call between queries: it may forget the ranges given so far.
    pub fn trim(&mut self) {
        if self.elements.len() > REMEMBERED {
            self.clear();
        }
    }
}

impl Parts {
    pub fn acquire(&mut self, expr: &Expr, names: &mut Names) -> PartId {
        let (number, duplicate) = self.0.acquire(Selector::new(expr, names));
        if let Some(selector) = duplicate {
            selector.release(names);
        }
        PartId(number)
    }

    pub fn release(&mut self, part: PartId, names: &mut Names) {
        if let Some(selector) = self.0.release(part.0) {
            selector.release(names);
        }
    }

    /// Where in [`PartScratch::elements`] the elements that a part selects are.
    pub fn select(
        &self,
        part: PartId,
        view: Labelled<'_>,
        work: u64,
        scratch: &mut PartScratch,
    ) -> Result<Range<usize>, TooCostly> {
        let PartScratch {
            known,
            elements,
            nodes,
            twig,
        } = scratch;
        let run = || {
            nodes.clear();
            self.0
                .get(part.0)
                .select(view, Anchors::default(), work, twig, nodes)?;
            let start = elements.len();
            elements.extend(nodes.iter().filter_map(|node| node.as_element()));
            Ok(start..elements.len())
        };
        known.entry(part).or_insert_with(run).clone()
    }
}
