//! What lies around the records of a split document.
//!
//! It is parsed and checked like any document, but only its open start tags are kept, so that an
//! endless root takes no more memory than a short one.

use super::tree::Tree;
use crate::xml::options::Split;

#[derive(Clone, Debug)]
pub(super) struct Skeleton {
    pub split: Split,
    /// The tree that is not being filled: the skeleton's within a record, else the records'.
    pub idle: Tree,
    /// For each open element: how long `xml`, `strings` and `bindings` were after its start tag.
    marks: Vec<[usize; 3]>,
}

impl Skeleton {
    pub fn new(split: Split) -> Self {
        Self {
            split,
            idle: Tree::default(),
            marks: Vec::new(),
        }
    }

    /// Keeps what `tree` holds now for as long as the element just opened is open.
    pub fn keep(&mut self, tree: &Tree) {
        let document = &tree.document;
        let mark = [
            document.xml.len(),
            document.strings.len(),
            document.bindings.len(),
        ];
        self.marks.resize(tree.depth, mark);
    }

    /// Drops all but the open start tags.
    pub fn trim(&mut self, tree: &mut Tree) {
        self.marks.truncate(tree.depth);
        let [xml, strings, bindings] = self.marks.last().copied().unwrap_or_default();
        let document = &mut tree.document;
        document.xml.truncate(xml);
        document.strings.truncate(strings);
        document.bindings.truncate(bindings);
        document.elements.truncate(tree.depth);
        document.attributes.clear();
        document.leaves.clear();
        document.text.clear();
    }
}
