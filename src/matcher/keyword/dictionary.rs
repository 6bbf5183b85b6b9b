//! One slot for each distinct word, phrase and fielded phrase that some query mentions.
//!
//! Phrases form a trie over words, so all of them are found in one pass over a text.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::matcher::interner::{Interner, beside};
use crate::matcher::names::{Names, Symbol};
use crate::query::Word;
use crate::query::keywords::Phrase;

/// A place in the vector of newest positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Slot(pub u32);

impl Slot {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Word(Box<str>),
    /// A phrase, then a word.
    Then(Slot, Slot),
    /// A phrase inside an element of this name.
    Inside(Slot, Symbol),
}

/// Nearly all words are this short, and are found by their bytes alone.
const SHORT: usize = 12;

/// A short word filled with zeros: 16 bytes with its slot.
#[derive(Clone, Copy)]
struct Short {
    bytes: [u32; 3],
    slot: Slot,
}

#[inline]
fn short(head: u128) -> [u32; 3] {
    [head as u32, (head >> 32) as u32, (head >> 64) as u32]
}

fn short_of(word: &str) -> Option<[u32; 3]> {
    let mut head = [0; 16];
    head[..SHORT]
        .get_mut(..word.len())?
        .copy_from_slice(word.as_bytes());
    Some(short(u128::from_le_bytes(head)))
}

#[inline]
fn hash_short(hasher: &RandomState, [a, b, c]: [u32; 3]) -> u64 {
    hasher.hash_one(u128::from(a) | u128::from(b) << 32 | u128::from(c) << 64)
}

/// How many slots build on one.
#[derive(Clone, Copy, Default)]
pub(super) struct Extensions {
    pub phrases: u32,
    pub fields: u32,
}

#[derive(Default)]
pub(super) struct Dictionary {
    keys: Interner<Key>,
    short: HashTable<Short>,
    long: foldhash::HashMap<Box<str>, Slot>,
    hasher: RandomState,
    extensions: Vec<Extensions>,
    total: Extensions,
    /// For each name, how many slots have it as their field.
    fields: Vec<u32>,
}

impl Dictionary {
    /// Takes a use of a phrase's slot and of those it builds on.
    pub fn acquire(&mut self, phrase: &Phrase, names: &mut Names) -> Slot {
        let mut slot = None;
        for word in &phrase.words {
            let word = self.acquire_key(Key::Word(word.as_str().into()));
            slot = Some(slot.map_or(word, |before| self.acquire_key(Key::Then(before, word))));
        }
        let slot = slot.expect("a phrase has a word");
        match phrase.field.as_deref() {
            Some(field) => self.acquire_key(Key::Inside(slot, names.acquire(Some(field)))),
            None => slot,
        }
    }

    fn acquire_key(&mut self, key: Key) -> Slot {
        let (number, duplicate) = self.keys.acquire(key);
        let slot = Slot(number);
        if duplicate.is_some() {
            return slot;
        }
        beside(&mut self.extensions, number);
        match self.keys.get(number) {
            Key::Word(word) => match short_of(word) {
                Some(bytes) => {
                    let hash = |entry: &Short| hash_short(&self.hasher, entry.bytes);
                    let entry = Short { bytes, slot };
                    self.short.insert_unique(hash(&entry), entry, hash);
                }
                None => _ = self.long.insert(word.clone(), slot),
            },
            extension => self.count(&extension.clone(), |count| *count += 1),
        }
        slot
    }

    fn count(&mut self, extension: &Key, change: impl Fn(&mut u32)) {
        match *extension {
            Key::Word(_) => {}
            Key::Then(before, _) => {
                change(&mut self.extensions[before.index()].phrases);
                change(&mut self.total.phrases);
            }
            Key::Inside(phrase, field) => {
                change(&mut self.extensions[phrase.index()].fields);
                change(&mut self.total.fields);
                change(beside(&mut self.fields, field.index() as u32));
            }
        }
    }

    pub fn release(&mut self, slot: Slot, names: &mut Names) {
        let mut next = Some(slot);
        while let Some(slot) = next {
            next = match *self.keys.get(slot.0) {
                Key::Word(_) => None,
                Key::Then(before, word) => {
                    self.release_key(word);
                    Some(before)
                }
                Key::Inside(phrase, field) => {
                    names.release(field);
                    Some(phrase)
                }
            };
            self.release_key(slot);
        }
    }

    fn release_key(&mut self, slot: Slot) {
        match self.keys.release(slot.0) {
            Some(Key::Word(word)) => match short_of(&word) {
                Some(bytes) => {
                    let hash = hash_short(&self.hasher, bytes);
                    _ = self
                        .short
                        .find_entry(hash, |e| e.slot == slot)
                        .map(|e| e.remove());
                }
                None => _ = self.long.remove(&word),
            },
            Some(extension) => self.count(&extension, |count| *count -= 1),
            None => {}
        }
    }

    /// One more than the highest slot.
    pub fn slots(&self) -> usize {
        self.extensions.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// A guess at how common a slot is in documents: what many queries mention tends to be, and
    /// so do short words.
    pub fn commonness(&self, slot: Slot) -> u64 {
        let weight = match self.keys.get(slot.0) {
            Key::Word(word) => 4 + 64 / word.chars().count().pow(2) as u64,
            Key::Inside(..) => 4,
            Key::Then(..) => 1,
        };
        weight * u64::from(self.keys.uses(slot.0))
    }

    #[inline]
    pub fn word(&self, word: Word<'_>) -> Option<Slot> {
        if word.length() > SHORT {
            return self.long.get(&*word).copied();
        }
        let bytes = short(word.head());
        let entry = self.short.find(hash_short(&self.hasher, bytes), |entry| {
            entry.bytes == bytes
        });
        entry.map(|entry| entry.slot)
    }

    /// How many phrases and fields there are in all.
    #[inline]
    pub fn total(&self) -> Extensions {
        self.total
    }

    #[inline]
    pub fn extensions(&self, slot: Slot) -> Extensions {
        self.extensions[slot.index()]
    }

    #[inline]
    pub fn then(&self, phrase: Slot, word: Slot) -> Option<Slot> {
        self.keys.find(&Key::Then(phrase, word)).map(Slot)
    }

    #[inline]
    pub fn inside(&self, phrase: Slot, field: Symbol) -> Option<Slot> {
        self.keys.find(&Key::Inside(phrase, field)).map(Slot)
    }

    #[inline]
    pub fn is_field(&self, name: Symbol) -> bool {
        self.fields.get(name.index()).is_some_and(|&uses| uses > 0)
    }
}
