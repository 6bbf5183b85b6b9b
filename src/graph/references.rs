//! Finds a document's reference edges.
//!
//! The edges come out sorted by source and then target, each once, so those that leave a
//! subtree are one slice.

use bytemuck::{Pod, Zeroable};
use foldhash::HashMap;

use crate::xml::{Attribute, Document, NodeId, Role};

/// An edge from an element to one that it refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Reference {
    pub source: u32,
    pub target: u32,
}

/// The references whose sources lie in `start..end`.
#[inline]
pub fn leaving(references: &[Reference], start: u32, end: u32) -> &[Reference] {
    let rest = &references[references.partition_point(|edge| edge.source < start)..];
    &rest[..super::spans::gallop(rest, |edge| edge.source < end)]
}

/// A document's reference edges, and what was wrong with its IDs.
#[derive(Debug, Default)]
pub struct References {
    pub edges: Vec<Reference>,
    /// Tokens of declared references that name no ID.
    pub dangling: u32,
    /// IDs that an earlier element already has, and keeps.
    pub duplicates: u32,
}

type Ids<'d> = HashMap<&'d str, NodeId>;

impl References {
    pub fn of(document: &Document) -> Self {
        let mut found = Self::default();
        let ids = found.collect_ids(document);
        if document.declares_ids() {
            found.follow_declared(document, &ids);
        } else if !ids.is_empty() {
            found.follow_inferred(document, &ids);
        }
        found.edges.sort_unstable();
        found.edges.dedup();
        found
    }

    fn collect_ids<'d>(&mut self, document: &'d Document) -> Ids<'d> {
        let mut ids = Ids::default();
        for (element, attribute) in attributes(document) {
            if let Some(id) = document.id_given_by(attribute) {
                self.duplicates += u32::from(*ids.entry(id).or_insert(element) != element);
            }
        }
        ids
    }

    fn follow_declared(&mut self, document: &Document, ids: &Ids) {
        for (element, attribute) in attributes(document) {
            if attribute.role != Role::Reference {
                continue;
            }
            for token in document.attribute_value(attribute).split_ascii_whitespace() {
                match ids.get(token).or_else(|| ids.get(token.strip_prefix('#')?)) {
                    Some(&target) => self.add(element, target),
                    None => self.dangling = self.dangling.saturating_add(1),
                }
            }
        }
    }

    /// Without declarations, an attribute refers only if every one of its tokens is an ID.
    fn follow_inferred(&mut self, document: &Document, ids: &Ids) {
        for (element, attribute) in attributes(document) {
            if document.is_named_id(attribute) {
                continue;
            }
            let before = self.edges.len();
            for token in document.attribute_value(attribute).split_ascii_whitespace() {
                let Some(&target) = ids.get(token.strip_prefix('#').unwrap_or(token)) else {
                    self.edges.truncate(before);
                    break;
                };
                self.add(element, target);
            }
        }
    }

    fn add(&mut self, source: NodeId, target: NodeId) {
        self.edges.push(Reference {
            source: source.0,
            target: target.0,
        });
    }
}

fn attributes(document: &Document) -> impl Iterator<Item = (NodeId, &Attribute)> {
    document.ids().flat_map(|element| {
        let own = document.attributes(element).iter();
        own.map(move |attribute| (element, attribute))
    })
}
