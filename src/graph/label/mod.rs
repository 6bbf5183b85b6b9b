//! Interval reachability labels.
//!
//! Every element has a [`Key`] and a label, a set of intervals: it reaches exactly the elements
//! whose keys lie in them. Only the labels of anchors are stored, one for each strongly connected
//! component of them. Any other element's label is its own subtree, which is one interval, with
//! the labels of the anchors that the subtree leads to.

mod anchors;
mod build;
mod components;

pub use anchors::{Anchors, Regions};
pub use build::build;
pub use components::Components;

use super::references::Reference;
use super::spans::{self, Span};
use crate::xml::NodeId;

/// An element's place in the labelling: its anchor's component, then its number in the document.
/// Without labels the component is 0, and keys are in document order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(u64);

/// Consecutive keys.
pub type Interval = Span<Key>;

impl Key {
    pub const MAX: Self = Self(u64::MAX);

    #[inline]
    pub fn new(component: u32, element: u32) -> Self {
        Self(u64::from(component) << 32 | u64::from(element))
    }

    #[inline]
    pub fn element(self) -> NodeId {
        NodeId(self.0 as u32)
    }

    /// The interval that holds only this key.
    #[inline]
    pub fn alone(self) -> Interval {
        Span::new(self, Self(self.0 + 1))
    }
}

/// One element's intervals, in memory that serves many.
#[derive(Default)]
pub struct Code {
    pub intervals: Vec<Interval>,
    /// The steps that it took to find them.
    pub effort: usize,
    entered: Vec<u32>,
}

/// A document's stored labels.
///
/// As words: the counts of regions and of components; the regions; where each component's
/// intervals start, and where the last one's end; and the intervals, of component numbers.
#[derive(Clone, Copy)]
pub struct Labels<'a> {
    pub regions: Regions<'a>,
    offsets: &'a [u32],
    intervals: &'a [[u32; 2]],
}

impl<'a> Labels<'a> {
    /// Reads what [`build`] wrote.
    pub fn view(words: &'a [u32]) -> Option<Self> {
        let (&[regions @ 1..=u32::MAX, components], rest) = words.split_first_chunk()? else {
            return None;
        };
        let (regions, rest) = rest.split_at_checked(regions as usize * 2)?;
        let (offsets, rest) = rest.split_at_checked(components as usize + 1)?;
        (rest.len() == offsets[components as usize] as usize * 2).then(|| Self {
            regions: Regions(bytemuck::cast_slice(regions)),
            offsets,
            intervals: rest.as_chunks().0,
        })
    }

    /// Appends the keys of a component and of all that it reaches.
    pub fn extend_with(&self, component: u32, code: &mut Code) {
        let rest = self.offsets.get(component as usize..).unwrap_or_default();
        if let [start, end, ..] = *rest
            && let Some(stored) = self.intervals.get(start as usize..end as usize)
        {
            let keys = |&[start, end]: &[u32; 2]| Span::new(Key::new(start, 0), Key::new(end, 0));
            code.intervals.extend(stored.iter().map(keys));
            code.effort += stored.len();
        }
    }

    /// Finds the label of the element at the top of a subtree. Where that is a component's stored
    /// label, the component is returned, so that callers can share it; else it is left in `code`.
    pub fn derive(
        &self,
        subtree: Span<u32>,
        references: &[Reference],
        code: &mut Code,
    ) -> Option<u32> {
        let region = self.regions.from(subtree.start).first();
        let own = region.owner();
        if region.opens_at(subtree.start) {
            if region.is_cyclic() {
                return Some(own);
            }
            self.extend_with(own, code);
            cut_anchor(&mut code.intervals, own, subtree.start);
            return None;
        }
        let entered = &mut code.entered;
        entered.clear();
        entered.extend(self.regions.entered(subtree, references));
        code.effort += entered.len();
        entered.sort_unstable();
        entered.dedup();
        match entered[..] {
            _ if entered.contains(&own) => return Some(own),
            [only] if subtree.len() == 1 => return Some(only),
            _ => {}
        }
        let below = Span::new(Key::new(own, subtree.start + 1), Key::new(own, subtree.end));
        code.intervals.push(below);
        let mut tidy_at = 1 << 12;
        while let Some(component) = code.entered.pop() {
            self.extend_with(component, code);
            if code.intervals.len() > tidy_at {
                spans::normalise(&mut code.intervals);
                tidy_at = tidy_at.max(code.intervals.len() * 2);
            }
        }
        spans::normalise(&mut code.intervals);
        None
    }
}

/// Takes an anchor out of its own label: off a cycle, it does not reach itself.
fn cut_anchor(label: &mut Vec<Interval>, component: u32, anchor: u32) {
    let key = Key::new(component, anchor);
    if let Some(around) = label.iter_mut().find(|interval| key < interval.end) {
        let after = Span::new(key.alone().end, around.end);
        around.end = Key::new(component, 0);
        label.push(after);
        spans::normalise(label);
    }
}
