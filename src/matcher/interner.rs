//! Gives equal values one small number, for as long as anything uses them.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::prefetch::prefetch;

/// Counted values. The number of a released value is used again.
pub(super) struct Interner<T> {
    /// Each value and its uses, or none where its number is `free`.
    values: Vec<Option<(T, u32)>>,
    free: Vec<u32>,
    /// Each value's number and its hash, kept so that growing reads no value.
    table: HashTable<(u32, u32)>,
    hasher: RandomState,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self {
            values: Vec::new(),
            free: Vec::new(),
            table: HashTable::new(),
            hasher: RandomState::default(),
        }
    }
}

/// The table looks at both ends of a hash.
#[inline]
pub(super) fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<T: Hash + Eq> Interner<T> {
    #[inline]
    fn entry(&self, number: u32) -> &(T, u32) {
        self.values[number as usize]
            .as_ref()
            .expect("the number is in use")
    }

    fn entry_mut(&mut self, number: u32) -> &mut (T, u32) {
        self.values[number as usize]
            .as_mut()
            .expect("the number is in use")
    }

    #[inline]
    pub fn get(&self, number: u32) -> &T {
        &self.entry(number).0
    }

    #[inline]
    pub fn prefetch(&self, number: u32) {
        prefetch(&self.values[number as usize]);
    }

    pub fn uses(&self, number: u32) -> u32 {
        self.entry(number).1
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    #[inline]
    pub fn find<K: Hash + Eq + ?Sized>(&self, key: &K) -> Option<u32>
    where
        T: Borrow<K>,
    {
        let hash = self.hasher.hash_one(key) as u32;
        let same = |entry: &(u32, u32)| entry.1 == hash && self.get(entry.0).borrow() == key;
        self.table.find(spread(hash), same).map(|entry| entry.0)
    }

    /// Counts one more use of a value that is there.
    pub fn share(&mut self, number: u32) -> u32 {
        self.entry_mut(number).1 += 1;
        number
    }

    /// Counts a use of a value. Gives it back if an equal one was there already.
    pub fn acquire(&mut self, value: T) -> (u32, Option<T>) {
        if let Some(number) = self.find(&value) {
            return (self.share(number), Some(value));
        }
        let hash = self.hasher.hash_one(&value) as u32;
        let number = self.free.pop().unwrap_or(self.values.len() as u32);
        *beside(&mut self.values, number) = Some((value, 1));
        self.table
            .insert_unique(spread(hash), (number, hash), |entry| spread(entry.1));
        (number, None)
    }

    /// Ends one use. Gives the value if it was the last.
    pub fn release(&mut self, number: u32) -> Option<T> {
        let uses = &mut self.entry_mut(number).1;
        *uses -= 1;
        if *uses > 0 {
            return None;
        }
        let (value, _) = self.values[number as usize].take()?;
        self.free.push(number);
        let hash = spread(self.hasher.hash_one(&value) as u32);
        if let Ok(entry) = self.table.find_entry(hash, |entry| entry.0 == number) {
            entry.remove();
        }
        Some(value)
    }
}

/// The item for an interned number in a table that runs beside its interner.
pub(super) fn beside<T: Default>(table: &mut Vec<T>, number: u32) -> &mut T {
    if table.len() <= number as usize {
        table.resize_with(number as usize + 1, T::default);
    }
    &mut table[number as usize]
}
