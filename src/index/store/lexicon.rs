//! Dictionaries: numbered byte strings, and sorted terms that each have a list of places.

use std::hash::BuildHasher;
use std::io;

use bytes::Bytes;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::{Column, SectionReader, SectionWriter, gallop};
use crate::index::Result;

/// Numbers distinct byte strings in the order of their first coming.
#[derive(Default)]
pub struct Interner {
    slots: HashTable<Slot>,
    hasher: foldhash::fast::RandomState,
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

/// Holds enough of its string that looking up a short one touches nothing else.
#[derive(Clone, Copy)]
struct Slot {
    head: [u8; HEAD + 1],
    number: u32,
}

const HEAD: usize = 11;

/// A string's first bytes, then its length as far as that tells whether they are all of it.
#[inline]
fn head(key: &[u8]) -> [u8; HEAD + 1] {
    let mut head = [0; HEAD + 1];
    let kept = key.len().min(HEAD);
    head[..kept].copy_from_slice(&key[..kept]);
    head[HEAD] = key.len().min(HEAD + 1) as u8;
    head
}

impl Interner {
    /// The string's number, new or old.
    #[inline]
    pub fn intern(&mut self, key: &[u8]) -> u32 {
        let (hash, head) = (self.hasher.hash_one(key), head(key));
        let same =
            |slot: &Slot| slot.head == head && (key.len() <= HEAD || self.get(slot.number) == key);
        match self.slots.find(hash, same) {
            Some(slot) => slot.number,
            None => self.insert(key, hash),
        }
    }

    fn insert(&mut self, key: &[u8], hash: u64) -> u32 {
        let (head, number) = (head(key), self.ends.len() as u32);
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len() as u32);
        let rehash = |slot: &Slot| match slot.head[HEAD] as usize {
            short @ ..=HEAD => self.hasher.hash_one(&slot.head[..short]),
            _ => self
                .hasher
                .hash_one(nth(&self.bytes, &self.ends, slot.number)),
        };
        self.slots
            .insert_unique(hash, Slot { head, number }, rehash);
        number
    }

    /// The string of a number.
    #[inline]
    pub fn get(&self, number: u32) -> &[u8] {
        nth(&self.bytes, &self.ends, number)
    }

    /// How many strings it has.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The numbers in the order of their strings, and each number's place in that order.
    pub fn sorted(&self) -> (Vec<u32>, Vec<u32>) {
        let lead = |slot: &Slot| {
            slot.head
                .first_chunk()
                .map_or(0, |lead| u64::from_be_bytes(*lead))
        };
        let mut order: Vec<_> = self
            .slots
            .iter()
            .map(|slot| (lead(slot), slot.number))
            .collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| self.get(a.1).cmp(self.get(b.1))));
        let order: Vec<u32> = order.into_iter().map(|(_, number)| number).collect();
        let mut ranks = vec![0; order.len()];
        for (rank, &number) in order.iter().enumerate() {
            ranks[number as usize] = rank as u32;
        }
        (order, ranks)
    }
}

#[inline]
fn nth<'b>(bytes: &'b [u8], ends: &[u32], number: u32) -> &'b [u8] {
    let start = number
        .checked_sub(1)
        .map_or(0, |before| ends[before as usize]);
    &bytes[start as usize..ends[number as usize] as usize]
}

/// Byte strings, read in place by number.
pub struct Strings {
    starts: Column,
    bytes: Bytes,
}

impl Strings {
    /// Writes strings in the order given.
    pub fn write<'s>(
        all: impl Iterator<Item = &'s [u8]>,
        out: &mut SectionWriter,
    ) -> io::Result<()> {
        let (mut starts, mut bytes) = (vec![0], Vec::new());
        for string in all {
            bytes.extend_from_slice(string);
            starts.push(u32::try_from(bytes.len()).map_err(io::Error::other)?);
        }
        out.column(starts)?;
        out.bytes(&bytes)
    }

    /// Reads what [`Self::write`] wrote.
    pub fn read(file: &mut SectionReader) -> Result<Self> {
        let (starts, bytes) = (file.column()?, file.bytes()?);
        Ok(Self { starts, bytes })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// The string of a number.
    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        &self.bytes[self.starts.span(number, self.bytes.len())]
    }

    /// Among sorted strings, the number of the first that is not before `key`.
    pub fn seek(&self, key: &[u8]) -> usize {
        gallop(0..self.len(), |number| self.get(number) < key)
    }
}

/// A term's place in its [`Lexicon`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TermId(pub u32);

/// Gathers terms and their places.
#[derive(Default)]
pub struct LexiconBuilder {
    terms: Interner,
    lists: Vec<List>,
}

/// Rising places as the gaps between them, seven bits a byte.
#[derive(Default)]
struct List {
    /// One past the last place.
    next: u32,
    gaps: SmallVec<[u8; 16]>,
}

impl LexiconBuilder {
    /// Notes a term at a place no earlier than its last one, and gives its number.
    #[inline]
    pub fn add(&mut self, term: &[u8], place: u32) -> u32 {
        let number = self.terms.intern(term);
        if number as usize == self.lists.len() {
            self.lists.push(List::default());
        }
        let list = &mut self.lists[number as usize];
        if let Some(mut gap) = place.checked_sub(list.next) {
            while gap >= 0x80 {
                list.gaps.push(gap as u8 | 0x80);
                gap >>= 7;
            }
            list.gaps.push(gap as u8);
            list.next = place.saturating_add(1);
        }
        number
    }

    /// Writes the lexicon, and gives the [`TermId`] that each number has become.
    pub fn write(self, out: &mut SectionWriter) -> io::Result<Vec<u32>> {
        let (order, ranks) = self.terms.sorted();
        Strings::write(order.iter().map(|&number| self.terms.get(number)), out)?;
        Strings::write(
            order
                .iter()
                .map(|&number| &*self.lists[number as usize].gaps),
            out,
        )?;
        Ok(ranks)
    }
}

/// Sorted terms with their postings, read in place.
pub struct Lexicon {
    terms: Strings,
    lists: Strings,
}

impl Lexicon {
    /// Reads what [`LexiconBuilder::write`] wrote.
    pub fn read(file: &mut SectionReader) -> Result<Self> {
        let (terms, lists) = (Strings::read(file)?, Strings::read(file)?);
        Ok(Self { terms, lists })
    }

    /// Looks a term up.
    pub fn find(&self, term: &[u8]) -> Option<TermId> {
        let number = self.terms.seek(term);
        (number < self.terms.len() && self.terms.get(number) == term)
            .then_some(TermId(number as u32))
    }

    /// A term's bytes.
    #[inline]
    pub fn term(&self, term: TermId) -> &[u8] {
        self.terms.get(term.0 as usize)
    }

    /// The bytes that a term's postings take: between one and five for each.
    pub fn weight(&self, term: TermId) -> usize {
        self.lists.get(term.0 as usize).len()
    }

    /// A term's places, rising.
    pub fn postings(&self, term: TermId) -> impl Iterator<Item = u32> {
        let mut bytes = self.lists.get(term.0 as usize).iter();
        let mut next = 0_u32;
        std::iter::from_fn(move || {
            let (mut gap, mut shift) = (0, 0);
            loop {
                let byte = *bytes.next()?;
                gap |= u32::from(byte & 0x7f).checked_shl(shift)?;
                shift += 7;
                if byte < 0x80 {
                    next = next.checked_add(gap)?.checked_add(1)?;
                    return Some(next - 1);
                }
            }
        })
    }
}
