//! Gives equal values one small number, for as long as anything uses them.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::RandomState;

use super::prefetch::prefetch;
use super::table::Table;

/// Counted values. The number of a released value is used again.
pub(super) struct Interner<T> {
    /// Each value and its uses, or none where its number is `free`.
    values: Vec<Option<(T, u32)>>,
    free: Vec<u32>,
    table: Table<u32>,
    hasher: RandomState,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self {
            values: Vec::new(),
            free: Vec::new(),
            table: Table::default(),
            hasher: RandomState::default(),
        }
    }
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
    fn hash<K: Hash + ?Sized>(&self, key: &K) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    /// Starts loading what a look-up of this key will read first.
    #[inline]
    pub fn expect<K: Hash + ?Sized>(&self, key: &K) {
        self.table.prefetch(self.hash(key));
    }

    #[inline]
    pub fn find<K: Hash + Eq + ?Sized>(&self, key: &K) -> Option<u32>
    where
        T: Borrow<K>,
    {
        self.find_hashed(self.hash(key), key)
    }

    #[inline]
    fn find_hashed<K: Eq + ?Sized>(&self, hash: u32, key: &K) -> Option<u32>
    where
        T: Borrow<K>,
    {
        let mut numbers = self.table.under(hash).copied();
        numbers.find(|&number| self.get(number).borrow() == key)
    }

    /// Counts one more use of a value that is there.
    pub fn share(&mut self, number: u32) -> u32 {
        self.entry_mut(number).1 += 1;
        number
    }

    /// Counts a use of a value. Gives it back if an equal one was there already.
    pub fn acquire(&mut self, value: T) -> (u32, Option<T>) {
        let hash = self.hash(&value);
        if let Some(number) = self.find_hashed(hash, &value) {
            return (self.share(number), Some(value));
        }
        let number = self.free.pop().unwrap_or(self.values.len() as u32);
        *beside(&mut self.values, number) = Some((value, 1));
        self.table.insert(hash, number);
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
        self.table
            .remove(self.hash(&value), |&filed| filed == number);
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
