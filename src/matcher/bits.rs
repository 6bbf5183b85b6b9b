//! A set of small numbers, for facts that are asked of so many that they must stay in the cache.

use super::interner::beside;

#[derive(Default)]
pub(super) struct Bits(Vec<u64>);

impl Bits {
    pub fn set(&mut self, number: u32, is_in: bool) {
        let word = beside(&mut self.0, number / 64);
        *word = *word & !(1 << (number % 64)) | u64::from(is_in) << (number % 64);
    }

    #[inline]
    pub fn holds(&self, number: u32) -> bool {
        let word = self.0.get(number as usize / 64).unwrap_or(&0);
        word >> (number % 64) & 1 == 1
    }
}

/// As [`Vec::retain`], but without a branch: for tests whose outcome cannot be predicted.
#[inline]
pub(super) fn keep<T: Copy>(items: &mut Vec<T>, test: impl Fn(T) -> bool) {
    let mut kept = 0;
    for at in 0..items.len() {
        let item = items[at];
        items[kept] = item;
        kept += usize::from(test(item));
    }
    items.truncate(kept);
}
