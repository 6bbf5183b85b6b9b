//! Tells apart queries that watch one common value on different paths.
//!
//! Once a value's group is crowded, newcomers are filed under the value and the [`Strand`] that
//! leads to it. An element with that value then looks up its own strand, in each shape in use.

use foldhash::HashMap;

use super::GroupId;
use crate::matcher::labels::Labelled;
use crate::matcher::sieve::{BLOCK, Sieve};
use crate::matcher::strand::{Shape, Strand, VARIANTS};
use crate::xml::NodeId;

const _: () = assert!(2 * VARIANTS <= BLOCK, "all shapes are sifted at once");

/// The values of a group, at the end of one strand.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub values: GroupId,
    shape: Shape,
    hash: u32,
}

impl Place {
    pub fn new(values: GroupId, strand: Strand) -> Self {
        let (shape, hash) = (strand.shape(), strand.hash());
        Self {
            values,
            shape,
            hash,
        }
    }
}

/// The groups for the strands above one value.
#[derive(Default)]
struct Crowd {
    /// A bit for each shape that it has had.
    shapes: u128,
    groups: Sieve<GroupId>,
}

#[derive(Default)]
pub(super) struct Crowds(HashMap<GroupId, Crowd>);

impl Crowds {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, place: Place, group: GroupId) {
        let crowd = self.0.entry(place.values).or_default();
        crowd.shapes |= 1 << place.shape;
        crowd.groups.insert(place.hash, group);
    }

    pub fn remove(&mut self, place: Place, group: GroupId) {
        let crowd = self.0.entry(place.values).or_default();
        crowd.groups.remove(place.hash, |&filed| filed == group);
        if crowd.groups.is_empty() {
            self.0.remove(&place.values);
        }
    }

    /// Gives the groups whose strands lead to an element that has one of these values.
    #[inline]
    pub fn find(
        &self,
        view: Labelled<'_>,
        values: GroupId,
        element: NodeId,
        mut each: impl FnMut(GroupId),
    ) {
        let Some(crowd) = self.0.get(&values) else {
            return;
        };
        let (strand, mut room) = (Strand::at(view, element), [0; VARIANTS]);
        let variants = strand.variants(&mut room);
        let mut shapes = crowd.shapes & u128::MAX >> (2 * (VARIANTS - variants.len()));
        let hashes = (0..shapes.count_ones()).map(|_| {
            let shape = shapes.trailing_zeros() as usize;
            shapes &= shapes - 1;
            variants[shape >> 1] ^ (strand.last() * (shape as u32 & 1))
        });
        crowd.groups.sift(hashes, |_, hash| {
            crowd.groups.under(hash).copied().for_each(&mut each)
        });
    }
}
