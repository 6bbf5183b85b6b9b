//! Joins of lists of F&B nodes. Every list is in preorder, and its nodes may nest.

use super::fb::{Code, FbId};
use crate::index::store::gallop;
use crate::index::twig::Edge;

/// The nodes of a list that lie in no other, each with those that lie in it.
pub fn outermost(mut list: &[Code]) -> impl Iterator<Item = (Code, &[Code])> {
    std::iter::from_fn(move || {
        let outer = *list.split_off_first()?;
        let inner = gallop(0..list.len(), |place| list[place].start < outer.end);
        Some((outer, list.split_off(..inner)?))
    })
}

/// The nodes of `lower` that hang by such an edge from one of `upper`.
pub fn hanging(upper: &[Code], edge: Edge, mut lower: &[Code]) -> Vec<Code> {
    let mut found = Vec::new();
    for (outer, inner) in outermost(upper) {
        lower = &lower[gallop(0..lower.len(), |place| lower[place].start <= outer.start)..];
        let hangs = |hook: FbId| match edge {
            Edge::Descendant => hook >= outer.start,
            Edge::Child => {
                hook == outer.start || inner.binary_search_by_key(&hook, |code| code.start).is_ok()
            }
        };
        while let [code, rest @ ..] = lower
            && code.start < outer.end
        {
            if hangs(code.hook) {
                found.push(*code);
            }
            lower = rest;
        }
    }
    found
}

/// What some nodes hang from, in order and each once.
pub fn hooks(lower: &[Code]) -> Vec<FbId> {
    let mut hooks: Vec<_> = lower.iter().map(|code| code.hook).collect();
    hooks.sort();
    hooks.dedup();
    hooks
}

/// Keeps the nodes of `upper` from which one of `lower` hangs by such an edge.
pub fn keep_bearing(upper: &mut Vec<Code>, edge: Edge, lower: &[Code]) {
    let (hooks, mut next) = (hooks(lower), 0);
    upper.retain(|code| {
        next = gallop(next..hooks.len(), |place| hooks[place] < code.start);
        hooks.get(next).is_some_and(|&hook| match edge {
            Edge::Child => hook == code.start,
            Edge::Descendant => hook < code.end,
        })
    });
}
