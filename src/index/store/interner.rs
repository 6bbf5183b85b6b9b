//! Numbers for strings while a segment is built. Every word indexed passes through here.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::query::Word;

/// Numbers distinct byte strings in the order of their first coming.
#[derive(Default)]
pub struct Interner {
    slots: HashTable<Slot>,
    hasher: RandomState,
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

/// Holds enough of its string that looking up a short one touches nothing else.
#[derive(Clone, Copy)]
struct Slot {
    head: Head,
    number: u32,
}

/// A string's first 11 bytes, then its length as far as that tells whether they are all of it.
#[derive(Clone, Copy, PartialEq)]
struct Head([u32; 3]);

impl Head {
    const BYTES: usize = 11;

    /// From a string's first bytes, little-endian and filled with zeros.
    #[inline]
    fn new(first: u128, length: usize) -> Self {
        let length = length.min(Self::BYTES + 1) as u32;
        Self([
            first as u32,
            (first >> 32) as u32,
            (first >> 64) as u32 & 0xff_ffff | length << 24,
        ])
    }

    #[inline]
    fn of(key: &[u8]) -> Self {
        let first = match key.first_chunk() {
            Some(first) => u128::from_le_bytes(*first),
            None => key
                .iter()
                .rev()
                .fold(0, |first, &byte| first << 8 | u128::from(byte)),
        };
        Self::new(first, key.len())
    }

    #[inline]
    fn is_whole(self) -> bool {
        self.0[2] >> 24 <= Self::BYTES as u32
    }

    #[inline]
    fn lead(self) -> u64 {
        u64::from(self.0[0]) | u64::from(self.0[1]) << 32
    }

    #[inline]
    fn hash<'k>(self, hasher: &RandomState, key: impl FnOnce() -> &'k [u8]) -> u64 {
        if self.is_whole() {
            hasher.hash_one((self.lead(), self.0[2]))
        } else {
            hasher.hash_one(key())
        }
    }
}

impl Interner {
    /// The string's number, new or old.
    #[inline]
    pub fn intern(&mut self, key: &[u8]) -> u32 {
        self.look_up(Head::of(key), key)
    }

    /// As [`Self::intern`], and faster.
    #[inline]
    pub fn intern_word(&mut self, word: Word) -> u32 {
        self.look_up(Head::new(word.head(), word.length()), word.as_bytes())
    }

    #[inline]
    fn look_up(&mut self, head: Head, key: &[u8]) -> u32 {
        let hash = head.hash(&self.hasher, || key);
        let same =
            |slot: &Slot| slot.head == head && (head.is_whole() || self.get(slot.number) == key);
        match self.slots.find(hash, same) {
            Some(slot) => slot.number,
            None => self.insert(head, key, hash),
        }
    }

    #[inline(never)]
    fn insert(&mut self, head: Head, key: &[u8], hash: u64) -> u32 {
        let number = self.ends.len() as u32;
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len() as u32);
        let rehash = |slot: &Slot| {
            slot.head
                .hash(&self.hasher, || nth(&self.bytes, &self.ends, slot.number))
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
        let mut order: Vec<_> = self
            .slots
            .iter()
            .map(|slot| (slot.head.lead().swap_bytes(), slot.number))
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
