//! A document seen through the names that queries mention.

use super::names::{Names, Print, SpaceId, Symbol};
use crate::xml::{Attribute, Document, Name, Node, NodeId};

/// What is worked out once for each element. It repeats the tree's links, so that walking the
/// tree reads a quarter of the memory that the node table takes.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub symbol: Symbol,
    /// The steps down to its deepest descendant.
    pub height: u32,
    /// The root is its own.
    parent: NodeId,
    end: NodeId,
}

/// What a step asks of a node before any predicate is run.
#[derive(Clone, Copy, Default)]
pub(super) struct NodeTest {
    pub local: Symbol,
    pub space: Option<SpaceId>,
    /// The least [`Label::height`] that leaves room for the steps below.
    pub height: u8,
}

/// The memory behind a [`Labelled`].
#[derive(Default)]
pub(super) struct Labels {
    elements: Vec<Label>,
    /// Each element's, and the bits of its own and its ancestors'.
    prints: Vec<(Print, u32)>,
    attributes: Vec<Symbol>,
}

/// A document whose names have been looked up.
#[derive(Clone, Copy)]
pub(super) struct Labelled<'a> {
    pub document: &'a Document,
    pub labels: &'a [Label],
    names: &'a Names,
    memory: &'a Labels,
}

impl<'a> Labelled<'a> {
    pub fn new(document: &'a Document, names: &'a Names, memory: &'a mut Labels) -> Self {
        let Labels {
            elements: labels,
            prints,
            attributes,
        } = memory;
        labels.clear();
        prints.clear();
        for element in document.ids() {
            let (local, parent) = (
                document.local(document.name(element)),
                document.parent(element),
            );
            let above = parent.map_or(0, |parent| prints[parent.index()].1);
            let print = Print::of(local);
            prints.push((print, above | print.bit()));
            labels.push(Label {
                symbol: names.find(local, print),
                height: 0,
                parent: parent.unwrap_or(element),
                end: document.end(element),
            });
        }
        for at in (1..labels.len()).rev() {
            let Label { parent, height, .. } = labels[at];
            let tallest = &mut labels[parent.index()].height;
            *tallest = (height + 1).max(*tallest);
        }
        let symbol = |attribute: &Attribute| {
            let local = document.local(attribute.name);
            names.find(local, Print::of(local))
        };
        attributes.clear();
        attributes.extend(document.all_attributes().iter().map(symbol));
        Self {
            document,
            labels: &memory.elements,
            names,
            memory,
        }
    }

    #[inline]
    pub fn symbol(&self, element: NodeId) -> Symbol {
        self.labels[element.index()].symbol
    }

    #[inline]
    pub fn print(&self, element: NodeId) -> Print {
        self.memory.prints[element.index()].0
    }

    /// The [`Print::bit`]s of an element and its ancestors.
    #[inline]
    pub fn path_bits(&self, element: NodeId) -> u32 {
        self.memory.prints[element.index()].1
    }

    #[inline]
    pub fn parent(&self, element: NodeId) -> Option<NodeId> {
        (element != NodeId::ROOT).then(|| self.labels[element.index()].parent)
    }

    /// The first element after this one's subtree.
    #[inline]
    pub fn end(&self, element: NodeId) -> NodeId {
        self.labels[element.index()].end
    }

    #[inline]
    pub fn children(&self, element: NodeId) -> impl Iterator<Item = NodeId> + use<'a> {
        let (labels, end) = (self.labels, self.end(element));
        let within = move |child: NodeId| (child < end).then_some(child);
        std::iter::successors(within(NodeId(element.0 + 1)), move |child| {
            within(labels[child.index()].end)
        })
    }

    #[inline]
    pub fn attributes(
        &self,
        element: NodeId,
    ) -> impl Iterator<Item = (Node, Symbol, &'a Attribute)> + use<'a> {
        let symbols = &self.memory.attributes[self.document.attribute_range(element)];
        let nodes = self.document.attribute_nodes(element).zip(symbols);
        nodes.map(|((node, attribute), &symbol)| (node, symbol, attribute))
    }

    #[inline]
    pub fn element_is(&self, element: NodeId, test: NodeTest) -> bool {
        self.element_may_be(element, test)
            && (test.space.is_none() || self.element_is_in(element, test.space))
    }

    /// The same without the namespace, and without a branch.
    #[inline]
    pub fn element_may_be(&self, element: NodeId, test: NodeTest) -> bool {
        let label = &self.labels[element.index()];
        test.local.accepts(label.symbol) & (label.height >= test.height.into())
    }

    #[inline(never)]
    fn element_is_in(&self, element: NodeId, space: Option<SpaceId>) -> bool {
        self.is_in(self.document.name(element), space)
    }

    pub fn is_in(&self, name: Name, space: Option<SpaceId>) -> bool {
        space.is_none_or(|space| self.names.space(space).holds(self.document, name))
    }
}
