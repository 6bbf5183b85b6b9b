//! Numbers for strings while a segment is built. Every word indexed passes through here.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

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
pub struct Head([u32; 3]);

impl Head {
    const BYTES: usize = 11;

    /// From a string's first bytes, little-endian and filled with zeros.
    #[inline]
    pub fn new(first: u128, length: usize) -> Self {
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

    /// Whether it has all of its string.
    #[inline]
    pub fn is_whole(self) -> bool {
        self.length() <= Self::BYTES
    }

    #[inline]
    fn length(self) -> usize {
        (self.0[2] >> 24) as usize
    }

    #[inline]
    fn lead(self) -> u64 {
        u64::from(self.0[0]) | u64::from(self.0[1]) << 32
    }

    #[inline]
    fn hash(self, hasher: &RandomState) -> u64 {
        hasher.hash_one((self.lead(), self.0[2]))
    }
}

impl Interner {
    /// The string's number, new or old.
    #[inline]
    pub fn intern(&mut self, key: &[u8]) -> u32 {
        let head = Head::of(key);
        if head.is_whole() {
            return self.intern_whole(head);
        }
        let hash = self.hasher.hash_one(key);
        match self.slots.find(hash, |slot| {
            slot.head == head && self.get(slot.number) == key
        }) {
            Some(slot) => slot.number,
            None => self.insert(head, key, hash),
        }
    }

    /// The number of a string that its head holds whole.
    #[inline]
    pub fn intern_whole(&mut self, head: Head) -> u32 {
        let hash = head.hash(&self.hasher);
        if let Some(slot) = self.slots.find(hash, |slot| slot.head == head) {
            return slot.number;
        }
        let bytes = head.0.map(u32::to_le_bytes);
        self.insert(head, &bytes.as_flattened()[..head.length()], hash)
    }

    #[inline(never)]
    fn insert(&mut self, head: Head, key: &[u8], hash: u64) -> u32 {
        let number = self.ends.len() as u32;
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len() as u32);
        let rehash = |slot: &Slot| {
            if slot.head.is_whole() {
                slot.head.hash(&self.hasher)
            } else {
                self.hasher
                    .hash_one(nth(&self.bytes, &self.ends, slot.number))
            }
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
