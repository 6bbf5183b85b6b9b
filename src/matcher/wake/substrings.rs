//! Finds which of many strings occur in a text.
//!
//! An Aho-Corasick automaton would have to be rebuilt for each new string. Here each one is filed
//! under one window of its bytes, the least used, so adding and removing are constant time. A
//! bitmap turns most positions of the text away before any table is read.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::GroupId;

/// The lengths that a window may have. A string takes the longest that fits it.
const WIDTHS: [usize; 6] = [1, 2, 3, 4, 6, 8];
const BITS_PER_WINDOW: usize = 32;

struct Needle {
    text: Box<str>,
    /// Where its window starts in it.
    offset: usize,
    group: GroupId,
}

/// The strings whose windows have one width.
#[derive(Default)]
struct Windows {
    needles: HashMap<u64, SmallVec<[Needle; 1]>>,
    /// A bit for each window. Those of removed windows stay until it is next rebuilt.
    bitmap: Vec<u64>,
    bits_set: usize,
}

#[derive(Default)]
pub(super) struct Substrings {
    /// One for each of [`WIDTHS`], once there is a string.
    by_width: Vec<Windows>,
}

#[inline]
fn window(bytes: &[u8], width: usize) -> u64 {
    let eight = bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 8];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    u64::from_le_bytes(eight) & (u64::MAX >> (64 - 8 * width))
}

/// Which of [`WIDTHS`] a string takes, and its windows with their offsets.
fn windows_of(text: &str) -> (usize, impl Iterator<Item = (usize, u64)>) {
    let class = WIDTHS
        .iter()
        .rposition(|&width| width <= text.len())
        .unwrap_or_default();
    let windows = text.as_bytes().windows(WIDTHS[class]);
    (
        class,
        windows.map(|bytes| window(bytes, bytes.len())).enumerate(),
    )
}

impl Windows {
    #[inline]
    fn bit(&self, window: u64) -> (usize, u64) {
        let hash = (window.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 36) as usize;
        ((hash >> 6) & (self.bitmap.len() - 1), 1 << (hash & 63))
    }

    fn mark(&mut self, window: u64) {
        let (word, bit) = self.bit(window);
        self.bitmap[word] |= bit;
        self.bits_set += 1;
    }

    fn rebuild_if_crowded(&mut self) {
        if self.bits_set * BITS_PER_WINDOW >= self.bitmap.len() * 64 {
            let words = (self.needles.len() * BITS_PER_WINDOW * 2 / 64).max(8);
            (self.bitmap, self.bits_set) = (vec![0; words.next_power_of_two()], 0);
            for window in self.needles.keys().copied().collect::<Vec<_>>() {
                self.mark(window);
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
        let (class, windows) = windows_of(text);
        let table = &mut self.by_width[class];
        let load =
            |&(_, window): &(usize, u64)| table.needles.get(&window).map_or(0, SmallVec::len);
        let (offset, window) = windows.min_by_key(load).unwrap_or_default();
        table.rebuild_if_crowded();
        table.mark(window);
        let text = text.into();
        table.needles.entry(window).or_default().push(Needle {
            text,
            offset,
            group,
        });
    }

    pub fn remove(&mut self, text: &str, group: GroupId) {
        let (class, windows) = windows_of(text);
        let needles = &mut self.by_width[class].needles;
        for (_, window) in windows {
            if let Some(filed) = needles.get_mut(&window) {
                filed.retain(|needle| needle.group != group);
                if filed.is_empty() {
                    needles.remove(&window);
                }
            }
        }
        if self.by_width.iter().all(|table| table.needles.is_empty()) {
            self.by_width.clear();
        }
    }

    /// Gives each occurrence: its string's group, and where it starts.
    pub fn search(&self, text: &str, mut each: impl FnMut(GroupId, usize)) {
        let text = text.as_bytes();
        for (table, width) in self.by_width.iter().zip(WIDTHS) {
            if table.needles.is_empty() {
                continue;
            }
            for at in 0..(text.len() + 1).saturating_sub(width) {
                let window = window(&text[at..], width);
                let (word, bit) = table.bit(window);
                if table.bitmap[word] & bit == 0 {
                    continue;
                }
                for needle in table.needles.get(&window).into_iter().flatten() {
                    let start = at.checked_sub(needle.offset);
                    if let Some(start) =
                        start.filter(|&s| text[s..].starts_with(needle.text.as_bytes()))
                    {
                        each(needle.group, start);
                    }
                }
            }
        }
    }
}
