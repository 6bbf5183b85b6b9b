//! Finds which of many strings occur in a text.
//!
//! An Aho-Corasick automaton would have to be rebuilt for each new string. Here each one is filed
//! under one window of its bytes, the least used, so adding and removing are constant time. A
//! bitmap turns most positions of the text away before any table is read.

use smallvec::SmallVec;

use super::GroupId;
use crate::matcher::table::Table;

/// The lengths that a window may have. A string takes the longest that fits it: prose repeats
/// its short runs of bytes, so each window that is too short brings many strings up in vain.
const WIDTHS: [usize; 8] = [1, 2, 3, 4, 6, 8, 12, 16];
const BITS_PER_WINDOW: usize = 16;
/// Positions of a text that are sifted together, so that their table look-ups can overlap.
const BLOCK: usize = 256;

struct Needle {
    text: SmallVec<[u8; 16]>,
    /// Where its window starts in it.
    offset: u32,
    group: GroupId,
}

/// The strings whose windows have one width.
#[derive(Default)]
struct Windows {
    /// By the hash of their window.
    table: Table<Needle>,
    /// Two bits of one word for each window. Those of removed windows stay until it is rebuilt.
    bitmap: Vec<u64>,
    marked: usize,
}

#[derive(Default)]
pub(super) struct Substrings {
    /// One for each of [`WIDTHS`], once there is a string.
    by_width: Vec<Windows>,
}

/// The hash of the first `width` of these bytes.
#[inline]
fn hash(bytes: &[u8; 16], width: usize) -> u32 {
    let window = u128::from_le_bytes(*bytes) & (u128::MAX >> (128 - 8 * width));
    let (low, high) = (window as u64, (window >> 64) as u64);
    // The constants hold bytes that UTF-8 lacks, so no text makes a factor zero.
    let product =
        u128::from(low ^ 0xff51_afd7_ed55_8ccd) * u128::from(high ^ 0xc4ce_b9fe_1a85_ec53);
    ((product as u64 ^ (product >> 64) as u64) >> 32) as u32
}

/// As much of a text's start as fits, and then zeros.
#[inline]
fn padded<const N: usize>(text: &[u8]) -> [u8; N] {
    let (mut bytes, length) = ([0; N], text.len().min(N));
    bytes[..length].copy_from_slice(&text[..length]);
    bytes
}

/// Which of [`WIDTHS`] a string takes, and the hashes of its windows.
fn windows_of(text: &str) -> (usize, impl Iterator<Item = u32>) {
    let class = WIDTHS
        .iter()
        .rposition(|&width| width <= text.len())
        .unwrap_or_default();
    let windows = text.as_bytes().windows(WIDTHS[class]);
    (
        class,
        windows.map(|bytes| hash(&padded(bytes), bytes.len())),
    )
}

/// The word of a bitmap that a hash falls in, and its bits there.
#[inline]
fn bits(hash: u32, words: usize) -> (usize, u64) {
    let word = ((u64::from(hash) * words as u64) >> 32) as usize;
    (word, 1 << (hash >> 1 & 63) | 1 << (hash >> 7 & 63))
}

impl Windows {
    fn insert(&mut self, hash: u32, needle: Needle) {
        self.table.insert(hash, needle);
        self.marked += 1;
        let mark = |bitmap: &mut [u64], hash| {
            let (word, bits) = bits(hash, bitmap.len());
            bitmap[word] |= bits;
        };
        if self.marked * BITS_PER_WINDOW < self.bitmap.len() * 64 {
            return mark(&mut self.bitmap, hash);
        }
        self.marked = self.table.hashes().count();
        self.bitmap = vec![0; (self.marked * BITS_PER_WINDOW * 2 / 64).max(8)];
        for hash in self.table.hashes() {
            mark(&mut self.bitmap, hash);
        }
    }

    fn search(&self, text: &[u8], width: usize, each: &mut impl FnMut(GroupId, usize)) {
        let positions = (text.len() + 1).saturating_sub(width);
        for base in (0..positions).step_by(BLOCK) {
            let block: [u8; BLOCK + 15] = padded(&text[base..]);
            let hash_at = |at: u8| hash(&padded(&block[usize::from(at)..][..16]), width);
            // Without a branch, as which positions pass cannot be predicted.
            let (mut passed, mut count) = ([0; BLOCK], 0);
            for at in 0..BLOCK.min(positions - base) {
                let (word, bits) = bits(hash_at(at as u8), self.bitmap.len());
                passed[count % BLOCK] = at as u8;
                count += usize::from(self.bitmap[word] & bits == bits);
            }
            for &at in &passed[..count] {
                self.table.prefetch(hash_at(at));
            }
            for &at in &passed[..count] {
                for needle in self.table.under(hash_at(at)) {
                    let start = (base + usize::from(at)).checked_sub(needle.offset as usize);
                    if let Some(start) = start.filter(|&s| text[s..].starts_with(&needle.text)) {
                        each(needle.group, start);
                    }
                }
            }
        }
    }
}

impl Substrings {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_width.is_empty()
    }

    /// The text must not be empty.
    pub fn insert(&mut self, text: &str, group: GroupId) {
        self.by_width.resize_with(WIDTHS.len(), Windows::default);
        let (class, hashes) = windows_of(text);
        let windows = &mut self.by_width[class];
        let load = |&(_, hash): &(u32, u32)| windows.table.under(hash).count();
        let (offset, hash) = (0..).zip(hashes).min_by_key(load).unwrap_or_default();
        let text = text.as_bytes().into();
        windows.insert(
            hash,
            Needle {
                text,
                offset,
                group,
            },
        );
    }

    pub fn remove(&mut self, text: &str, group: GroupId) {
        let (class, hashes) = windows_of(text);
        let table = &mut self.by_width[class].table;
        hashes.for_each(|hash| table.remove(hash, |needle| needle.group == group));
        if self.by_width.iter().all(|windows| windows.table.is_empty()) {
            self.by_width.clear();
        }
    }

    /// Gives each occurrence: its string's group, and where it starts.
    #[inline]
    pub fn search(&self, text: &str, mut each: impl FnMut(GroupId, usize)) {
        for (windows, width) in self.by_width.iter().zip(WIDTHS) {
            if !windows.table.is_empty() {
                windows.search(text.as_bytes(), width, &mut each);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_occurrence_is_found_at_every_width_and_across_blocks() {
        let mut random = fastrand::Rng::with_seed(1);
        let text: String = (0..3 * BLOCK).map(|_| random.char('a'..='c')).collect();
        let needles: Vec<_> = (0..400)
            .map(|number| &text[random.usize(..text.len() - 30)..][..1 + number % 30])
            .collect();
        let mut substrings = Substrings::default();
        for (number, needle) in (0..).zip(&needles) {
            substrings.insert(needle, GroupId(number));
        }
        for (number, needle) in (0..).zip(&needles).step_by(7) {
            substrings.remove(needle, GroupId(number));
        }
        for length in [0, 1, 15, 16, BLOCK, BLOCK + 15, BLOCK + 16, text.len()] {
            let (text, mut found, mut wanted) = (&text[..length], Vec::new(), Vec::new());
            substrings.search(text, |group, start| found.push((group.0, start)));
            found.sort_unstable();
            for (number, needle) in (0..).zip(&needles).filter(|kept| kept.0 % 7 != 0) {
                let starts = (0..length).filter(|&start| text[start..].starts_with(needle));
                wanted.extend(starts.map(|start| (number, start)));
            }
            assert_eq!(found, wanted);
        }
    }
}
