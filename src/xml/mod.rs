//! Bytes to checked events and a compact node table; fragments back out.

mod document;
mod fragment;
mod node;

pub use document::{Attribute, Binding, Document, Element, Leaf, LeafKind, Name, NodeId, Role};
pub use node::{Node, NodeKind};
