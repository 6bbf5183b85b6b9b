//! The node table: each element's region code, parent, path and breadth-first order.
//!
//! A subtree is stored as its size and a parent as its distance, which pack well, and which make
//! every walk move one way whatever the bytes are.

use std::ops::Range;

use super::{NameId, PathId};
use crate::index::Result;
use crate::index::store::{Column, SectionReader, TermId};

/// An element's number in its segment. With [`Nodes::end`] it is the element's region code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ElementId(pub u32);

impl ElementId {
    /// The element's place in arrays that have an item for each element.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// The next element in document order.
    #[inline]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// What an element's own text nodes are like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnText {
    /// It has none.
    None = 0,
    /// It has one and no child element, so that one is its string value.
    Whole = 1,
    /// All of them are white space.
    Blank = 2,
    /// Anything else.
    Mixed = 3,
}

/// The flag, stored beside [`OwnText`], of an element whose start tag declares a namespace.
pub const DECLARES_NAMESPACES: u32 = 4;

/// One row for each element, and one for each attribute.
pub struct Nodes {
    path: Column,
    breadth_first: Column,
    value: Column,
    descendants: Column,
    parent_distance: Column,
    ordinal: Column,
    source_start: Column,
    source_len: Column,
    flags: Column,
    first_attribute: Column,
    attribute_name: Column,
    attribute_value: Column,
}

impl Nodes {
    pub(super) fn read(file: &mut SectionReader) -> Result<Self> {
        Ok(Self {
            path: file.column()?,
            breadth_first: file.column()?,
            value: file.column()?,
            descendants: file.column()?,
            parent_distance: file.column()?,
            ordinal: file.column()?,
            source_start: file.column()?,
            source_len: file.column()?,
            flags: file.column()?,
            first_attribute: file.column()?,
            attribute_name: file.column()?,
            attribute_value: file.column()?,
        })
    }

    /// How many elements there are.
    #[inline]
    pub fn count(&self) -> u32 {
        self.path.len() as u32
    }

    /// The first element after this one's subtree.
    #[inline]
    pub fn end(&self, element: ElementId) -> ElementId {
        let end = element
            .next()
            .0
            .saturating_add(self.descendants.get(element.index()));
        ElementId(end.min(self.count())).max(element.next())
    }

    /// An element's parent; none for a root.
    #[inline]
    pub fn parent(&self, element: ElementId) -> Option<ElementId> {
        let distance = self.parent_distance.get(element.index());
        element
            .0
            .checked_sub(distance)
            .filter(|_| distance > 0)
            .map(ElementId)
    }

    /// An element, its parent, and so on up to its root.
    #[inline]
    pub fn lineage(&self, element: ElementId) -> impl Iterator<Item = ElementId> {
        std::iter::successors(Some(element), |&below| self.parent(below))
    }

    /// The element so many levels up.
    #[inline]
    pub fn ancestor(&self, element: ElementId, levels: u32) -> Option<ElementId> {
        (0..levels).try_fold(element, |below, _| self.parent(below))
    }

    /// An element's child elements.
    pub fn children(&self, element: ElementId) -> impl Iterator<Item = ElementId> {
        let end = self.end(element);
        let all = std::iter::successors(Some(element.next()), |&child| Some(self.end(child)));
        all.take_while(move |&child| child < end)
    }

    /// An element's node in the path summary.
    #[inline]
    pub fn path(&self, element: ElementId) -> PathId {
        PathId(self.path.get(element.index()))
    }

    /// An element's place when the segment's elements are ordered by depth, then by number.
    #[inline]
    pub fn breadth_first(&self, element: ElementId) -> u32 {
        self.breadth_first.get(element.index())
    }

    /// An element's place, from 1, among the siblings whose names are written the same.
    pub fn ordinal(&self, element: ElementId) -> u32 {
        self.ordinal.get(element.index())
    }

    /// Where an element, tags included, lies in its document's XML.
    pub fn source(&self, element: ElementId) -> Range<usize> {
        let start = self.source_start.get(element.index()) as usize;
        start..start + self.source_len.get(element.index()) as usize
    }

    /// An element's string value, among the segment's text values.
    #[inline]
    pub fn value(&self, element: ElementId) -> TermId {
        TermId(self.value.get(element.index()))
    }

    /// What an element's own text nodes are like.
    #[inline]
    pub fn own_text(&self, element: ElementId) -> OwnText {
        let kinds = [
            OwnText::None,
            OwnText::Whole,
            OwnText::Blank,
            OwnText::Mixed,
        ];
        kinds[self.flags.get(element.index()) as usize % kinds.len()]
    }

    /// Whether an element's start tag declares a namespace.
    pub fn declares_namespaces(&self, element: ElementId) -> bool {
        self.flags.get(element.index()) & DECLARES_NAMESPACES != 0
    }

    /// An element's rows in the attribute table.
    #[inline]
    pub fn attributes(&self, element: ElementId) -> Range<usize> {
        self.first_attribute
            .span(element.index(), self.attribute_name.len())
    }

    /// The name in a row of the attribute table.
    #[inline]
    pub fn attribute_name(&self, row: usize) -> NameId {
        NameId(self.attribute_name.get(row))
    }

    /// The value in a row of the attribute table, among the segment's attribute values.
    #[inline]
    pub fn attribute_value(&self, row: usize) -> TermId {
        TermId(self.attribute_value.get(row))
    }
}
