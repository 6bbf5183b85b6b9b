//! The Part-Table: frequent runs of child steps, with the codes of the nodes where they occur.
//!
//! One [`Code`] serves as both of the paper's: its region is the prefix code, of the part's last
//! node, and its hook places the first node as the suffix code does. Parts of one label are the
//! F&B index's own lists.

use std::sync::Arc;

use foldhash::HashMap;

use super::fb::{Code, FbId, FbIndex};
use super::pattern::name_bytes;
use super::query_table::ENTRY_OVERHEAD;
use crate::index::Segment;
use crate::query::xpath::ast::NameTest;

/// Name tests, each for a child of the one before.
pub type Part = Arc<[NameTest]>;

/// One segment's frequent parts. Copies share their codes.
#[derive(Clone, Default)]
pub struct PartTable {
    pub codes: HashMap<Part, Arc<[Code]>>,
}

impl PartTable {
    pub fn bytes(&self) -> usize {
        let entries = self.codes.iter();
        entries.map(|(part, codes)| entry_bytes(part, codes)).sum()
    }
}

/// The memory that one part's entry holds.
pub fn entry_bytes(part: &[NameTest], codes: &[Code]) -> usize {
    ENTRY_OVERHEAD + name_bytes(part) + size_of_val(codes)
}

/// Where a part occurs, in the order of its last nodes.
pub fn occurrences(segment: &Segment, fb: &FbIndex, part: &[NameTest]) -> Arc<[Code]> {
    let names: Vec<_> = part
        .iter()
        .map(|name| segment.names.passing(name))
        .collect();
    let occurrence = |last: Code| {
        let hook = names.iter().rev().try_fold(last.start, |node, names| {
            let passes = node != FbId::DOCUMENT && names.contains(fb.name(node));
            passes.then(|| fb.code(node).hook)
        })?;
        Some(Code { hook, ..last })
    };
    match names.last().and_then(|names| names.tag) {
        Some(tag) => fb
            .tagged(tag)
            .iter()
            .copied()
            .filter_map(occurrence)
            .collect(),
        None => fb
            .below(fb.code(FbId::DOCUMENT))
            .filter_map(occurrence)
            .collect(),
    }
}
