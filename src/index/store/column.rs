//! An array of numbers, packed yet readable at any place.
//!
//! Each block of 64 stores its least value, and the others' distances from it in as few bits as
//! the largest needs. So a block of width `w` takes exactly `w` words of 8 bytes, and the place
//! of the next block gives the width of this one.

use std::ops::Range;

use bytes::{Buf, Bytes};

use super::gallop;

const BLOCK: usize = 64;
/// A block's least value and the word at which it starts.
const BLOCK_HEAD: usize = 8;

/// Lays out the count, each block's head and one more, and the blocks.
pub fn pack(values: impl IntoIterator<Item = u32>) -> Vec<u8> {
    let (mut heads, mut words) = (vec![0; 8], Vec::<u8>::new());
    let mut values = values.into_iter();
    let (mut block, mut count) = (Vec::with_capacity(BLOCK), 0);
    loop {
        block.clear();
        block.extend(values.by_ref().take(BLOCK));
        count += block.len() as u64;
        let least = block.iter().copied().min().unwrap_or(0);
        heads.extend(least.to_le_bytes());
        heads.extend(((words.len() / 8) as u32).to_le_bytes());
        if block.is_empty() {
            break;
        }
        block.resize(BLOCK, least);
        pack_block(&block, least, &mut words);
    }
    heads[..8].copy_from_slice(&count.to_le_bytes());
    heads.extend(words);
    // A value is fetched by one 8-byte load, which may reach past the last block.
    heads.extend([0; 8]);
    heads
}

fn pack_block(block: &[u32], least: u32, out: &mut Vec<u8>) {
    let spread = block.iter().fold(0, |bits, value| bits | (value - least));
    let width = u32::BITS - spread.leading_zeros();
    let (mut pending, mut filled) = (0_u128, 0);
    for value in block {
        pending |= u128::from(value - least) << filled;
        filled += width;
        if filled >= 64 {
            out.extend((pending as u64).to_le_bytes());
            pending >>= 64;
            filled -= 64;
        }
    }
}

/// A packed array, read in place.
#[derive(Clone)]
pub struct Column {
    len: usize,
    heads: Bytes,
    words: Bytes,
}

/// One block, ready to give its values.
#[derive(Default)]
struct Block<'c> {
    least: u32,
    width: usize,
    bits: &'c [u8],
}

impl Block<'_> {
    #[inline]
    fn get(&self, place: usize) -> u32 {
        let bit = place * self.width;
        let word = self
            .bits
            .get(bit / 8..bit / 8 + 8)
            .and_then(<[u8]>::first_chunk);
        let word = word.map_or(0, |word| u64::from_le_bytes(*word));
        let mask = (1 << self.width) - 1;
        self.least.wrapping_add((word >> (bit % 8) & mask) as u32)
    }
}

impl Column {
    /// Reads what [`pack`] wrote.
    pub fn new(mut section: Bytes) -> Option<Self> {
        let len = u32::try_from(section.try_get_u64_le().ok()?).ok()? as usize;
        let heads = (len.div_ceil(BLOCK) + 1) * BLOCK_HEAD;
        (heads <= section.len()).then(|| Self {
            len,
            heads: section.split_to(heads),
            words: section,
        })
    }

    /// How many values it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The value at a place.
    #[inline]
    pub fn get(&self, place: usize) -> u32 {
        self.block(place / BLOCK).get(place % BLOCK)
    }

    /// From the value at a place to the next one, in a column of offsets into `len` things.
    #[inline]
    pub fn span(&self, place: usize, len: usize) -> Range<usize> {
        let end = (self.get(place + 1) as usize).min(len);
        (self.get(place) as usize).min(end)..end
    }

    /// The values at a range of places.
    pub fn values(&self, range: Range<usize>) -> impl Iterator<Item = u32> {
        let (start, end) = (range.start, range.end.min(self.len));
        (start / BLOCK..end.div_ceil(BLOCK)).flat_map(move |number| {
            let (block, first) = (self.block(number), number * BLOCK);
            (start.max(first) - first..(end - first).min(BLOCK)).map(move |place| block.get(place))
        })
    }

    /// Appends something made of each value in a range and the value beside it in another column.
    #[inline]
    pub fn zip_into<T>(
        &self,
        other: &Self,
        range: Range<usize>,
        out: &mut Vec<T>,
        make: impl Fn(u32, u32) -> T,
    ) {
        let (start, end) = (range.start, range.end.min(self.len));
        for number in start / BLOCK..end.div_ceil(BLOCK) {
            let (own, beside, first) = (self.block(number), other.block(number), number * BLOCK);
            let places = start.max(first) - first..(end - first).min(BLOCK);
            out.extend(places.map(|place| make(own.get(place), beside.get(place))));
        }
    }

    /// The first place in a sorted range whose value is `target` or more.
    #[inline]
    pub fn seek(&self, range: Range<usize>, target: u32) -> usize {
        gallop(range, |place| self.get(place) < target)
    }

    #[inline]
    fn block(&self, number: usize) -> Block<'_> {
        let at = number * BLOCK_HEAD;
        let Some(heads) = self.heads.get(at..at + 16).and_then(<[u8]>::first_chunk) else {
            return Block::default();
        };
        let heads = u128::from_le_bytes(*heads);
        let (start, end) = ((heads >> 32) as u32, (heads >> 96) as u32);
        Block {
            least: heads as u32,
            width: end.wrapping_sub(start).min(32) as usize,
            bits: self.words.get(start as usize * 8..).unwrap_or_default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_of_every_width_come_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for width in 0..=32 {
            for len in [0, 1, 63, 64, 65, 200] {
                let draw = |_| random.u32(..).checked_shr(32 - width).unwrap_or(7);
                let values: Vec<u32> = (0..len).map(draw).collect();
                let column = Column::new(pack(values.iter().copied()).into()).unwrap();
                assert_eq!(column.len(), len);
                assert!((0..len).all(|place| column.get(place) == values[place]));
                let from = len / 3;
                assert_eq!(
                    column.values(from..len + 9).collect::<Vec<_>>(),
                    values[from..]
                );
            }
        }
    }

    #[test]
    fn seek_finds_the_first_value_not_below_its_target() {
        let values: Vec<u32> = (0..300).map(|n| n / 2 * 3).collect();
        let column = Column::new(pack(values.iter().copied()).into()).unwrap();
        for target in 0..460 {
            let expected = values.partition_point(|&value| value < target).max(5);
            assert_eq!(column.seek(5..300, target), expected);
        }
    }
}
