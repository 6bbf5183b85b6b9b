//! One slot for each distinct word, phrase and fielded phrase that some query mentions.
//!
//! Phrases form a trie over words, so all of them are found in one pass over a text.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::matcher::interner::{Interner, beside};
use crate::matcher::names::{Names, Symbol};
use crate::matcher::prefetch::prefetch;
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
const SHORT_WORD: usize = 12;

/// A key in a form that is compared where it lies, so that a look-up reads one entry: a short
/// word filled with zeros, or two numbers after bytes that no text has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Packed([u32; 3]);

impl Packed {
    /// In no table.
    const UNKNOWN: Self = Self([0; 3]);

    #[inline]
    fn word(head: u128) -> Self {
        Self([head as u32, (head >> 32) as u32, (head >> 64) as u32])
    }

    #[inline]
    pub fn then(phrase: Slot, word: Slot) -> Self {
        Self([u32::MAX, phrase.0, word.0])
    }

    #[inline]
    pub fn inside(phrase: Slot, field: Symbol) -> Self {
        Self([u32::MAX - 1, phrase.0, field.index() as u32])
    }

    /// A long word, by its slot.
    fn long(slot: Slot) -> Self {
        Self([u32::MAX - 2, slot.0, 0])
    }

    fn of(key: &Key, slot: Slot) -> Self {
        match key {
            Key::Word(word) if word.len() > SHORT_WORD => Self::long(slot),
            Key::Word(word) => {
                let mut head = [0; 16];
                head[..word.len()].copy_from_slice(word.as_bytes());
                Self::word(u128::from_le_bytes(head))
            }
            Key::Then(phrase, word) => Self::then(*phrase, *word),
            Key::Inside(phrase, field) => Self::inside(*phrase, *field),
        }
    }

    #[inline]
    fn hash(self, hasher: &RandomState) -> u64 {
        let [a, b, c] = self.0.map(u128::from);
        hasher.hash_one(a | b << 32 | c << 64)
    }
}

#[derive(Default)]
pub(super) struct Dictionary {
    keys: Interner<Key>,
    packed: HashTable<(Packed, Slot)>,
    long_words: foldhash::HashMap<Box<str>, Slot>,
    hasher: RandomState,
    /// One more than the highest slot there has been.
    pub slots: usize,
    /// How many slots are phrases, and how many have a field.
    pub phrases: usize,
    pub fielded: usize,
    /// For each name, how many slots have it as their field.
    fields: Vec<usize>,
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
        if duplicate.is_none() {
            let key = self.keys.get(number).clone();
            let (entry, hash) = ((Packed::of(&key, slot), slot), |entry: &(Packed, Slot)| {
                entry.0.hash(&self.hasher)
            });
            self.packed.insert_unique(hash(&entry), entry, hash);
            self.slots = self.slots.max(slot.index() + 1);
            self.count(&key, |count| *count += 1);
            if let Key::Word(word) = key
                && word.len() > SHORT_WORD
            {
                self.long_words.insert(word, slot);
            }
        }
        slot
    }

    fn count(&mut self, key: &Key, change: impl Fn(&mut usize)) {
        match *key {
            Key::Word(_) => {}
            Key::Then(..) => change(&mut self.phrases),
            Key::Inside(_, field) => {
                change(&mut self.fielded);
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
        let Some(key) = self.keys.release(slot.0) else {
            return;
        };
        let hash = Packed::of(&key, slot).hash(&self.hasher);
        if let Ok(entry) = self.packed.find_entry(hash, |entry| entry.1 == slot) {
            entry.remove();
        }
        self.count(&key, |count| *count -= 1);
        if let Key::Word(word) = key {
            self.long_words.remove(&word);
        }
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
    pub fn pack(&self, word: Word<'_>) -> Packed {
        match word.length() {
            ..=SHORT_WORD => Packed::word(word.head()),
            _ => self
                .long_words
                .get(&*word)
                .map_or(Packed::UNKNOWN, |&slot| Packed::long(slot)),
        }
    }

    #[inline]
    pub fn find(&self, key: Packed) -> Option<Slot> {
        let entry = self
            .packed
            .find(key.hash(&self.hasher), |entry| entry.0 == key);
        entry.map(|entry| entry.1)
    }

    #[inline]
    pub fn prefetch(&self, key: Packed) {
        if let Some(entry) = self.packed.iter_hash(key.hash(&self.hasher)).next() {
            prefetch(entry);
        }
    }

    #[inline]
    pub fn is_field(&self, name: Symbol) -> bool {
        self.fields.get(name.index()).is_some_and(|&uses| uses > 0)
    }
}
