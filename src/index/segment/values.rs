//! Values and the elements that have them.
//!
//! A short, simple value is its own key, so tests on it never leave the segment. Any other is
//! keyed by a digest: that finds the few elements which may have it, and the log has the text.

use super::ElementId;
use crate::index::Result;
use crate::index::store::{Lexicon, SectionReader, TermId};

/// The longest value that is kept in the segment.
const LONGEST_LITERAL: usize = 48;
/// Starts a digest. No UTF-8 has this byte.
const DIGEST_MARK: u8 = 0xff;
/// How much of each end of a value its digest reads, so that nested values cost no more.
const DIGESTED: usize = 64;

/// What a value is posted under.
pub enum ValueKey<'v> {
    /// The value itself.
    Literal(&'v str),
    /// One of 65,536 buckets.
    Digest([u8; 3]),
}

impl<'v> ValueKey<'v> {
    /// The value itself if it is short.
    #[inline]
    pub fn of(value: &'v str) -> Self {
        if value.len() <= LONGEST_LITERAL {
            Self::Literal(value)
        } else {
            Self::digest(value)
        }
    }

    /// The value's bucket.
    pub fn digest(value: &str) -> Self {
        let (head, rest) = value.as_bytes().split_at(value.len().min(DIGESTED));
        let mut digest = crc32fast::Hasher::new_with_initial(value.len() as u32);
        digest.update(head);
        digest.update(&rest[rest.len().saturating_sub(DIGESTED)..]);
        let [low, high, ..] = digest.finalize().to_le_bytes();
        Self::Digest([DIGEST_MARK, low, high])
    }

    /// The key as stored.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Literal(value) => value.as_bytes(),
            Self::Digest(digest) => digest,
        }
    }
}

/// A dictionary of values, each with the elements where it occurs.
pub struct Values(Lexicon);

impl Values {
    pub(super) fn read(file: &mut SectionReader) -> Result<Self> {
        Lexicon::read(file).map(Self)
    }

    /// The value, if it is kept here.
    #[inline]
    pub fn literal(&self, term: TermId) -> Option<&str> {
        str::from_utf8(self.0.term(term)).ok()
    }

    /// The terms that a value may be posted under.
    pub fn terms(&self, value: &str) -> Vec<TermId> {
        let keys = [ValueKey::of(value), ValueKey::digest(value)];
        let mut terms: Vec<_> = keys
            .iter()
            .filter_map(|key| self.0.find(key.bytes()))
            .collect();
        terms.dedup();
        terms
    }

    /// Roughly how many elements a term has.
    pub fn weight(&self, term: TermId) -> usize {
        self.0.weight(term)
    }

    /// The elements that a term has, in order.
    pub fn elements(&self, term: TermId) -> impl Iterator<Item = ElementId> {
        self.0.postings(term).map(ElementId)
    }
}
