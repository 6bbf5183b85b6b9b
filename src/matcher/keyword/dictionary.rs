//! One slot for each distinct word, phrase and fielded phrase that some query mentions.
//!
//! Phrases form a trie over words, so all of them are found in one pass over a text.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::RandomState;

use crate::matcher::interner::{Interner, beside};
use crate::matcher::names::{Names, Symbol};
use crate::matcher::table::Table;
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

/// A word in a form that is compared where it lies, so that a look-up reads one entry: a short
/// one filled with zeros, or a long one's slot after bytes that no text has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Packed([u32; 3]);

impl Packed {
    /// In no table.
    const UNKNOWN: Self = Self([0; 3]);

    #[inline]
    fn short(head: u128) -> Self {
        Self([head as u32, (head >> 32) as u32, (head >> 64) as u32])
    }

    fn long(slot: Slot) -> Self {
        Self([u32::MAX, slot.0, 0])
    }

    fn of(word: &str, slot: Slot) -> Self {
        if word.len() > SHORT_WORD {
            return Self::long(slot);
        }
        let mut head = [0; 16];
        head[..word.len()].copy_from_slice(word.as_bytes());
        Self::short(u128::from_le_bytes(head))
    }
}

impl Hash for Packed {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let [a, b, c] = self.0.map(u128::from);
        hasher.write_u128(a | b << 32 | c << 64);
    }
}

/// A map from keys to their slots.
pub(super) struct Slots<K> {
    table: Table<(K, Slot)>,
    hasher: RandomState,
}

impl<K> Default for Slots<K> {
    fn default() -> Self {
        Self {
            table: Table::default(),
            hasher: RandomState::default(),
        }
    }
}

impl<K: Copy + Eq + Hash> Slots<K> {
    /// Files a new key under a slot, or with none takes a key out.
    fn set(&mut self, key: K, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.table.insert(self.hash(key), (key, slot)),
            None => self.table.remove(self.hash(key), |entry| entry.0 == key),
        }
    }

    #[inline]
    fn hash(&self, key: K) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    #[inline]
    pub fn find(&self, key: K) -> Option<Slot> {
        let entry = self
            .table
            .under(self.hash(key))
            .find(|entry| entry.0 == key);
        entry.map(|entry| entry.1)
    }

    #[inline]
    pub fn prefetch(&self, key: K) {
        self.table.prefetch(self.hash(key));
    }
}

#[derive(Default)]
pub(super) struct Dictionary {
    keys: Interner<Key>,
    /// The same keys, for documents to look up. Apart, the few words stay in the cache.
    pub words: Slots<Packed>,
    pub phrases: Slots<(Slot, Slot)>,
    pub fielded: Slots<(Slot, Symbol)>,
    long_words: foldhash::HashMap<Box<str>, Slot>,
    /// One more than the highest slot there has been.
    pub slots: usize,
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
            self.slots = self.slots.max(slot.index() + 1);
            self.file(self.keys.get(number).clone(), slot, true);
        }
        slot
    }

    /// Enters a key in its table, or takes it out.
    fn file(&mut self, key: Key, slot: Slot, is_used: bool) {
        let filed = is_used.then_some(slot);
        match key {
            Key::Word(word) => {
                self.words.set(Packed::of(&word, slot), filed);
                if !is_used {
                    self.long_words.remove(&word);
                } else if word.len() > SHORT_WORD {
                    self.long_words.insert(word, slot);
                }
            }
            Key::Then(phrase, word) => self.phrases.set((phrase, word), filed),
            Key::Inside(phrase, field) => {
                self.fielded.set((phrase, field), filed);
                let uses = beside(&mut self.fields, field.index() as u32);
                *uses = if is_used { *uses + 1 } else { *uses - 1 };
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
        if let Some(key) = self.keys.release(slot.0) {
            self.file(key, slot, false);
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
            ..=SHORT_WORD => Packed::short(word.head()),
            _ => self
                .long_words
                .get(&*word)
                .map_or(Packed::UNKNOWN, |&slot| Packed::long(slot)),
        }
    }

    #[inline]
    pub fn is_field(&self, name: Symbol) -> bool {
        self.fields.get(name.index()).is_some_and(|&uses| uses > 0)
    }
}
