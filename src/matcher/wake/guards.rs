//! Turns away twigs whose sign is there but whose structure is not, without reading them.
//!
//! Beside its sign a twig keeps the hashes of its longest [`Strand`]s. A document is cut into
//! regions, such as a feed's items or an article's sentences, and a table says in which regions
//! each hash occurs. A twig that forks inside a region needs its sign and all its strands in one.

use crate::matcher::labels::Labelled;
use crate::matcher::names::{Print, Symbol};
use crate::matcher::strand::{Strand, VARIANTS};
use crate::matcher::twig::Draft;
use crate::xml::NodeId;

const GUARDS: usize = 4;
/// The table's slots for each element, and at most.
const SLOTS: usize = if cfg!(test) { 16 } else { 2 * VARIANTS };
const MOST_SLOTS: usize = 1 << 16;

/// A bit for each region. From the 33rd on, regions share them.
pub(super) type Regions = u32;
pub(super) const EVERYWHERE: Regions = Regions::MAX;

/// What a query needs beside its sign. The default needs nothing.
#[derive(Clone, Copy, Default)]
pub(in crate::matcher) struct Guards {
    /// Zero is found everywhere.
    strands: [u32; GUARDS],
    fork_name: NameBit,
    fork_depth: u8,
}

/// A name's place in a set of 64 bits. Zero, which `*` has, is in every set.
#[derive(Clone, Copy, Default)]
struct NameBit(u8);

impl NameBit {
    fn of(name: Print) -> Self {
        Self((name.0 >> 26) as u8)
    }
}

impl Guards {
    pub fn of(twig: &Draft) -> Self {
        let mut best = [(0, 0); GUARDS];
        twig.strands(|strand| {
            let mut rival = (strand.shape().count_ones(), strand.hash());
            for kept in &mut best {
                (*kept, rival) = (rival.max(*kept), rival.min(*kept));
            }
        });
        let fork = twig.fork();
        Self {
            strands: best.map(|(_, hash)| hash),
            fork_name: NameBit::of(fork.name),
            fork_depth: u8::try_from(fork.depth).unwrap_or(u8::MAX),
        }
    }
}

/// Where one document has which strands.
///
/// Its trunk runs from the root to the first element that has not just one child. Each child of
/// that starts a region, and the trunk is in all of them.
#[derive(Default)]
pub(super) struct Survey {
    /// By the low bits of a strand's hash, and rotated by its high ones. So where there are few
    /// regions, strands that share a slot seldom share a bit.
    found: Vec<Regions>,
    /// All the regions that there are.
    whole: Regions,
    /// By element.
    regions: Vec<Regions>,
    trunk_length: usize,
    trunk_names: u64,
}

impl Survey {
    pub fn take(&mut self, view: Labelled<'_>) {
        self.divide(view);
        let slots = (view.labels.len() * SLOTS)
            .min(MOST_SLOTS)
            .next_power_of_two();
        self.found.clear();
        self.found.resize(slots, 0);
        self.found[0] = EVERYWHERE;
        let mut room = [0; VARIANTS];
        for (element, &region) in view.document.ids().zip(&self.regions) {
            if view.symbol(element) != Symbol::ANY {
                let strand = Strand::at(view, element);
                for above in strand.variants(&mut room) {
                    let hash = above ^ strand.last();
                    self.found[hash as usize & (slots - 1)] |= region.rotate_left(hash >> 27);
                }
            }
        }
    }

    fn divide(&mut self, view: Labelled<'_>) {
        let document = view.document;
        let reaches_the_end = |&id: &NodeId| document.end(id).index() == view.labels.len();
        let trunk = document.ids().take_while(reaches_the_end);
        self.trunk_names = 1;
        self.regions.clear();
        for element in trunk {
            self.trunk_names |= 1 << NameBit::of(view.print(element)).0;
            self.regions.push(0);
        }
        self.whole = 1;
        self.trunk_length = self.regions.len();
        for (number, top) in (0..).zip(document.children(NodeId(self.trunk_length as u32 - 1))) {
            let region = Regions::rotate_left(1, number);
            self.regions.resize(document.end(top).index(), region);
            self.whole |= region;
        }
        self.regions[..self.trunk_length].fill(self.whole);
    }

    #[inline]
    pub fn region(&self, element: NodeId) -> Regions {
        self.regions[element.index()]
    }

    #[inline]
    fn found(&self, hash: u32) -> Regions {
        self.found[hash as usize & (self.found.len() - 1)].rotate_right(hash >> 27) & self.whole
    }

    /// A first test, on the longest strands, which turns most away without a branch.
    #[inline]
    pub fn may_admit(&self, guards: &Guards) -> bool {
        let [first, second, ..] = guards.strands;
        (self.found(first) != 0) & (self.found(second) != 0)
    }

    /// Of the regions that show a query's sign, those in which it may match.
    #[inline]
    pub fn admit(&self, guards: &Guards, signed: Regions) -> Regions {
        let found = guards.strands.iter().map(|&hash| self.found(hash));
        let (shared, has_all) = found.fold((signed, true), |(shared, has_all), regions| {
            (shared & regions, has_all & (regions != 0))
        });
        let may_fork_on_trunk = usize::from(guards.fork_depth) <= self.trunk_length
            && self.trunk_names >> guards.fork_name.0 & 1 == 1;
        if has_all && may_fork_on_trunk {
            signed
        } else {
            shared
        }
    }
}
