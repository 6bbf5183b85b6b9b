//! A set of a segment's elements, a bit for each. It ignores numbers past the segment's end.

use std::ops::Range;

use crate::index::segment::ElementId;

/// See the module.
pub struct Bitmap(Vec<u64>);

/// The bits of an element's word that come before its own.
#[inline]
fn below(element: ElementId) -> u64 {
    (1 << (element.0 % 64)) - 1
}

impl Bitmap {
    /// An empty set, for so many elements and the place after them.
    pub fn new(elements: u32) -> Self {
        Self(vec![0; elements as usize / 64 + 1])
    }

    #[inline]
    pub fn set(&mut self, element: ElementId) {
        if let Some(word) = self.0.get_mut(element.index() / 64) {
            *word |= 1 << (element.0 % 64);
        }
    }

    #[inline]
    pub fn fill(&mut self, range: Range<ElementId>) {
        match self
            .0
            .get_mut(range.start.index() / 64..=range.end.index() / 64)
        {
            Some([only]) => *only |= below(range.end) & !below(range.start),
            Some([first, between @ .., last]) => {
                *first |= !below(range.start);
                between.fill(u64::MAX);
                *last |= below(range.end);
            }
            _ => {}
        }
    }

    #[inline]
    pub fn has(&self, element: ElementId) -> bool {
        self.0
            .get(element.index() / 64)
            .is_some_and(|word| word >> (element.0 % 64) & 1 != 0)
    }

    /// A function that counts the members before an element.
    pub fn ranks(&self) -> impl Fn(ElementId) -> u32 {
        let mut total = 0;
        let running = self.0.iter().map(|word| {
            let before = total;
            total += word.count_ones();
            before
        });
        let running: Vec<u32> = running.collect();
        move |element| {
            let at = (element.index() / 64).min(running.len() - 1);
            running[at] + (self.0[at] & below(element)).count_ones()
        }
    }
}
