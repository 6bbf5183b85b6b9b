//! Nodes of every kind, as XPath sees a document.

use super::document::{Attribute, Document, Leaf, LeafKind, NodeId};

/// Any node of one document. Nodes compare in document order.
///
/// The high half counts the elements that start at or before the node; the low half is its
/// table, then its row there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(u64);

const ATTRIBUTE: u64 = 1 << 30;
const LEAF: u64 = 1 << 31;

/// A [`Node`], looked up.
#[derive(Clone, Copy, Debug)]
pub enum NodeKind<'d> {
    /// The parent of the root element.
    Document,
    /// An element.
    Element(NodeId),
    /// An attribute, and the element that has it.
    Attribute(NodeId, &'d Attribute),
    /// Text, a comment or an instruction.
    Leaf(&'d Leaf),
}

impl Node {
    /// The parent of the root element.
    pub const DOCUMENT: Self = Self(0);

    /// The element that this node is, if it is one.
    #[inline]
    pub fn as_element(self) -> Option<NodeId> {
        (self.0 as u32 == 0 && self != Self::DOCUMENT).then(|| NodeId(self.elements_before() - 1))
    }

    /// How many elements start at or before this node.
    #[inline]
    pub fn elements_before(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

impl From<NodeId> for Node {
    #[inline]
    fn from(element: NodeId) -> Self {
        Self(u64::from(element.0 + 1) << 32)
    }
}

impl Document {
    /// Looks a node up.
    #[inline]
    pub fn kind(&self, node: Node) -> NodeKind<'_> {
        let latest = NodeId(node.elements_before().wrapping_sub(1));
        if node.0 & LEAF != 0 {
            NodeKind::Leaf(&self.leaves[(node.0 & (LEAF - 1)) as usize])
        } else if node.0 & ATTRIBUTE != 0 {
            let row = (node.0 & (ATTRIBUTE - 1)) as usize;
            NodeKind::Attribute(latest, &self.attributes[row])
        } else if node == Node::DOCUMENT {
            NodeKind::Document
        } else {
            NodeKind::Element(latest)
        }
    }

    /// The node for one of [`Self::leaves`].
    #[inline]
    pub fn leaf_node(&self, row: usize) -> Node {
        Node(u64::from(self.leaves[row].elements_before) << 32 | LEAF | row as u64)
    }

    /// An element's attributes with their nodes.
    #[inline]
    pub fn attribute_nodes(&self, element: NodeId) -> impl Iterator<Item = (Node, &Attribute)> {
        let base = Node::from(element).0 | ATTRIBUTE;
        let rows = self.elements[element.index()].attributes.range();
        rows.map(move |row| (Node(base | row as u64), &self.attributes[row]))
    }

    /// The element that is or directly holds a node; the root for what lies outside it.
    #[inline]
    pub fn owner(&self, node: Node) -> NodeId {
        match self.kind(node) {
            NodeKind::Document => NodeId::ROOT,
            NodeKind::Element(element) | NodeKind::Attribute(element, _) => element,
            NodeKind::Leaf(leaf) => leaf.parent().unwrap_or(NodeId::ROOT),
        }
    }

    /// A node's parent; an attribute's is its element.
    pub fn parent_node(&self, node: Node) -> Option<Node> {
        let parent = match self.kind(node) {
            NodeKind::Document => return None,
            NodeKind::Element(element) => self.parent(element),
            NodeKind::Attribute(element, _) => Some(element),
            NodeKind::Leaf(leaf) => leaf.parent(),
        };
        Some(parent.map_or(Node::DOCUMENT, Node::from))
    }

    /// A node's string value.
    #[inline]
    pub fn value(&self, node: Node) -> &str {
        match self.kind(node) {
            NodeKind::Document => &self.text,
            NodeKind::Element(element) => self.element_value(element),
            NodeKind::Attribute(_, attribute) => self.attribute_value(attribute),
            NodeKind::Leaf(leaf) => self.leaf_value(leaf),
        }
    }

    /// An element's own text nodes.
    pub fn text_nodes(&self, element: NodeId) -> impl Iterator<Item = Node> {
        self.child_nodes(element.into()).filter(
            |&node| matches!(self.kind(node), NodeKind::Leaf(leaf) if leaf.kind == LeafKind::Text),
        )
    }

    /// A node's children of every kind.
    pub fn child_nodes(&self, node: Node) -> Walk<'_> {
        self.walk(self.inside(node), self.past(node), false)
    }

    /// A node's descendants of every kind.
    pub fn descendant_nodes(&self, node: Node) -> Walk<'_> {
        self.walk(self.inside(node), self.past(node), true)
    }

    /// The siblings after a node. An attribute has none.
    pub fn following_siblings(&self, node: Node) -> Walk<'_> {
        let start = self.past(node);
        let end = match (self.kind(node), self.parent_node(node)) {
            (NodeKind::Attribute(..), _) | (_, None) => start,
            (_, Some(parent)) => self.past(parent),
        };
        self.walk(start, end, false)
    }

    /// Everything that starts after a node ends, attributes aside.
    pub fn following_nodes(&self, node: Node) -> Walk<'_> {
        self.walk(self.past(node), self.past(Node::DOCUMENT), true)
    }

    /// The element, leaf or document node just before this one in document order.
    pub fn previous_node(&self, node: Node) -> Option<Node> {
        let before = match self.kind(node) {
            NodeKind::Document => return None,
            NodeKind::Attribute(element, _) => return Some(element.into()),
            NodeKind::Element(element) => Gap {
                element: element.0,
                ..self.inside(node)
            },
            NodeKind::Leaf(_) => {
                let past = self.past(node);
                Gap {
                    leaf: past.leaf - 1,
                    ..past
                }
            }
        };
        let leaf = before.leaf.checked_sub(1);
        let leaf = leaf.map(|row| self.leaf_node(row as usize));
        let element = Node(u64::from(before.element) << 32);
        Some(leaf.map_or(element, |leaf| leaf.max(element)))
    }

    /// The gap before a node's first child.
    fn inside(&self, node: Node) -> Gap {
        let leaf = match self.kind(node) {
            NodeKind::Document => 0,
            NodeKind::Element(element) | NodeKind::Attribute(element, _) => {
                self.elements[element.index()].leaves.start
            }
            NodeKind::Leaf(_) => (node.0 & (LEAF - 1)) as u32 + 1,
        };
        let element = node.elements_before();
        Gap { element, leaf }
    }

    /// The gap after a node's last descendant.
    fn past(&self, node: Node) -> Gap {
        match self.kind(node) {
            NodeKind::Document => Gap {
                element: self.elements.len() as u32,
                leaf: self.leaves.len() as u32,
            },
            NodeKind::Element(element) => {
                let row = &self.elements[element.index()];
                Gap {
                    element: row.end,
                    leaf: row.leaves.end,
                }
            }
            NodeKind::Attribute(..) | NodeKind::Leaf(_) => self.inside(node),
        }
    }

    fn walk(&self, at: Gap, end: Gap, descend: bool) -> Walk<'_> {
        Walk {
            document: self,
            at,
            end,
            descend,
        }
    }
}

/// A place between nodes: the next element and the next leaf.
#[derive(Clone, Copy)]
struct Gap {
    element: u32,
    leaf: u32,
}

/// Elements and leaves merged in document order.
pub struct Walk<'d> {
    document: &'d Document,
    at: Gap,
    end: Gap,
    descend: bool,
}

impl Iterator for Walk<'_> {
    type Item = Node;

    #[inline]
    fn next(&mut self) -> Option<Node> {
        let Gap { element, leaf } = self.at;
        if leaf < self.end.leaf && self.document.leaves[leaf as usize].elements_before <= element {
            self.at.leaf += 1;
            return Some(self.document.leaf_node(leaf as usize));
        }
        if element >= self.end.element {
            return None;
        }
        let node = NodeId(element).into();
        if self.descend {
            self.at.element += 1;
        } else {
            self.at = self.document.past(node);
        }
        Some(node)
    }
}
