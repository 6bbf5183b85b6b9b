//! Structural joins over lists of region codes.
//!
//! A list is made of streams: runs of elements that share a class and lie in document order. The
//! class is the path under the F-Index, and the depth in breadth-first order. Either way the
//! elements of a stream never nest, so two cursors join two streams with no stack.

use super::bitmap::Bitmap;
use super::rewrite::Gap;
use crate::index::segment::{ElementId, Nodes, PathId, Segment};
use crate::index::store::gallop;

/// An element's region code, and the class of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Region {
    pub class: u32,
    pub start: ElementId,
    pub end: ElementId,
}

/// Gives the places in `upper` and `lower` of each pair of elements exactly `levels` apart.
pub type ExactJoin = fn(&Segment, &[Region], u32, &[Region], &mut Marks);

/// Which elements of one side of a join have a partner on the other.
pub struct Marks {
    of_upper: bool,
    marked: Vec<bool>,
}

impl Marks {
    /// For the elements of the upper or the lower list.
    pub fn new(of_upper: bool, list: &[Region]) -> Self {
        Self {
            of_upper,
            marked: vec![false; list.len()],
        }
    }

    #[inline]
    fn pair(&mut self, upper: usize, lower: usize, holds: bool) {
        self.marked[if self.of_upper { upper } else { lower }] |= holds;
    }

    /// Drops the elements that found no partner.
    pub fn apply(self, list: &mut Vec<Region>) {
        // Without a branch, as whether an element is kept cannot be predicted.
        let mut kept = 0;
        for (place, marked) in self.marked.into_iter().enumerate() {
            list[kept] = list[place];
            kept += usize::from(marked);
        }
        list.truncate(kept);
    }
}

/// A list's streams, each with its place in the list.
pub fn streams(list: &[Region]) -> impl Iterator<Item = (usize, &[Region])> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (start, class) = (next, list.get(next)?.class);
        next = gallop(start + 1..list.len(), |place| list[place].class == class);
        Some((start, &list[start..next]))
    })
}

/// The stream of one class, with its place in the list.
pub fn stream(list: &[Region], class: u32) -> (usize, &[Region]) {
    let start = list.partition_point(|region| region.class < class);
    let end = gallop(start..list.len(), |place| list[place].class == class);
    (start, &list[start..end])
}

/// CHTwigQuery's cursors. After filtering, two summary nodes already lie as the twig asks, so
/// containment alone pairs their elements and no depth is compared.
pub fn ch_twig_join(
    segment: &Segment,
    upper: &[Region],
    levels: u32,
    lower: &[Region],
    marks: &mut Marks,
) {
    for (lower_at, lower) in streams(lower) {
        let path = segment.summary.ancestor(PathId(lower[0].class), levels);
        if let Some((upper_at, upper)) = path.map(|path| stream(upper, path.0)) {
            find_solutions(upper, lower, |outer, inner, holds| {
                marks.pair(upper_at + outer, lower_at + inner, holds)
            });
        }
    }
}

/// The paper's FindSolution for one edge: whichever cursor lies before the other advances. Each
/// pair met is given with whether the one holds the other.
#[inline]
fn find_solutions(outer: &[Region], inner: &[Region], mut meet: impl FnMut(usize, usize, bool)) {
    let (mut o, mut i) = (0, 0);
    let is_sparse = outer.len() / 8 > inner.len();
    while let (Some(around), Some(region)) = (outer.get(o), inner.get(i)) {
        let passed = around.end <= region.start;
        meet(o, i, !passed & (around.start < region.start));
        o += usize::from(passed);
        i += usize::from(!passed);
        if is_sparse && passed {
            o = gallop(o..outer.len(), |o| outer[o].end <= region.start);
        }
    }
}

/// The breadth-first parent/child join. With both lists ordered by depth and then by number, the
/// children of each parent start where those of the last one ended: one pass, and no queue.
pub fn broad_tree_children(
    _: &Segment,
    parents: &[Region],
    levels: u32,
    children: &[Region],
    marks: &mut Marks,
) {
    let mut next = 0;
    for (place, parent) in parents.iter().enumerate() {
        let depth = parent.class.saturating_add(levels);
        while let Some(child) = children
            .get(next)
            .filter(|child| (child.class, child.start) < (depth, parent.end))
        {
            marks.pair(
                place,
                next,
                (child.class, child.start) > (depth, parent.start),
            );
            next += 1;
        }
    }
}

/// The regions of a list that lie in no other, in document order.
pub fn outermost(list: &[Region]) -> Vec<Region> {
    let mut all = list.to_vec();
    all.sort_by_key(|region| region.start);
    all.dedup_by(|inner, outer| inner.start < outer.end);
    all
}

/// Keeps the elements of `lower` that lie at least `gap.levels` below one of `upper`.
pub fn keep_descendants(nodes: &Nodes, upper: &[Region], gap: Gap, lower: &mut Vec<Region>) {
    let mut marks = Marks::new(false, lower);
    if suits_cursors(upper, gap) {
        join_one_stream(upper, lower, &mut marks);
    } else {
        let mut inside = Bitmap::new(nodes.count());
        upper
            .iter()
            .for_each(|region| inside.fill(region.start.next()..region.end));
        for (mark, region) in marks.marked.iter_mut().zip(&*lower) {
            *mark = nodes
                .ancestor(region.start, gap.levels - 1)
                .is_some_and(|lifted| inside.has(lifted));
        }
    }
    marks.apply(lower);
}

/// Keeps the elements of `upper` that have one of `lower` at least `gap.levels` below them.
pub fn keep_ancestors(nodes: &Nodes, upper: &mut Vec<Region>, gap: Gap, lower: &[Region]) {
    let mut marks = Marks::new(true, upper);
    if suits_cursors(upper, gap) {
        join_one_stream(upper, lower, &mut marks);
    } else {
        let mut starts = Bitmap::new(nodes.count());
        let lifted = lower
            .iter()
            .filter_map(|region| nodes.ancestor(region.start, gap.levels - 1));
        lifted.for_each(|element| starts.set(element));
        let before = starts.ranks();
        for (mark, region) in marks.marked.iter_mut().zip(&*upper) {
            *mark = before(region.start.next()) < before(region.end);
        }
    }
    marks.apply(upper);
}

/// Under several upper streams, cursors would read each lower stream once for every one of them
/// that lies above it. So there one side is marked in a bitmap, which the other reads once.
fn suits_cursors(upper: &[Region], gap: Gap) -> bool {
    gap.levels == 1
        && upper.first().map(|region| region.class) == upper.last().map(|region| region.class)
}

fn join_one_stream(upper: &[Region], lower: &[Region], marks: &mut Marks) {
    for (at, lower) in streams(lower) {
        find_solutions(upper, lower, |outer, inner, holds| {
            marks.pair(outer, at + inner, holds)
        });
    }
}
