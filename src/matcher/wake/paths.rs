//! All watched paths in one automaton, determinised lazily.
//!
//! The paths, read down from the root, share their prefixes in a [`Trie`]. Following it
//! would mean a set of states at each element; each thread numbers the sets that it meets and
//! remembers their transitions, under a byte budget, so that an element costs one look-up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;

use super::GroupId;
use super::needs::Edge;
use super::trie::{Label, State, Trie};
use crate::matcher::labels::Labelled;
use crate::matcher::names::{Names, Symbol};
use crate::xml::NodeId;

/// What one thread's cache may hold, beyond the sets of the elements that are open.
const CACHE_BYTES: usize = if cfg!(test) { 600 } else { 16 << 20 };

/// Numbers every shape that any automaton takes, so that a cache can tell whether it is stale.
static SHAPES: AtomicU64 = AtomicU64::new(1);

#[derive(Default)]
pub(super) struct Paths {
    pub trie: Trie,
    shape: u64,
}

impl Paths {
    /// Takes a use of a path, and gives its last state.
    pub fn acquire(&mut self, edges: &[Edge], names: &mut Names) -> State {
        edges.iter().fold(State::START, |mut state, edge| {
            if edge.deep {
                state = self.trie.extend(state, Label::Deep, names);
            }
            self.trie
                .extend(state, Label::Element(names.share(edge.name)), names)
        })
    }

    /// Sets who is woken at a state. States only come and go along with their groups.
    pub fn set_group(&mut self, state: State, group: Option<GroupId>) {
        self.trie.set_group(state, group);
        self.shape = SHAPES.fetch_add(1, Ordering::Relaxed);
    }

    /// Gives each element with the groups whose paths end at it.
    pub fn run(
        &self,
        view: Labelled<'_>,
        cache: &mut Cache,
        mut each: impl FnMut(GroupId, NodeId),
    ) {
        cache.open.clear();
        if cache.shape != self.shape {
            cache.shape = self.shape;
            cache.flush(self);
        }
        for element in view.document.ids() {
            while cache.open.pop_if(|(end, _)| *end <= element).is_some() {}
            let set = cache.step(self, view.symbol(element));
            cache.open.push((view.document.end(element), set));
            for &group in &cache.sets[set as usize].groups {
                each(group, element);
            }
        }
    }
}

struct Set {
    states: Arc<[State]>,
    groups: Box<[GroupId]>,
}

/// One thread's part of the determinised automaton. Set 0 is the start.
#[derive(Default)]
pub(super) struct Cache {
    shape: u64,
    sets: Vec<Set>,
    numbers: HashMap<Arc<[State]>, u32>,
    transitions: HashMap<(u32, Symbol), u32>,
    bytes: usize,
    /// The end and the set of each open element.
    open: Vec<(NodeId, u32)>,
}

impl Cache {
    #[inline]
    fn step(&mut self, paths: &Paths, symbol: Symbol) -> u32 {
        let parent = |cache: &Self| cache.open.last().map_or(0, |top| top.1);
        if let Some(&known) = self.transitions.get(&(parent(self), symbol)) {
            return known;
        }
        if self.bytes > CACHE_BYTES {
            self.flush(paths);
        }
        let mut states = Vec::new();
        paths.trie.step(
            &self.sets[parent(self) as usize].states,
            symbol,
            &mut states,
        );
        let set = self.number(paths, &states);
        self.transitions.insert((parent(self), symbol), set);
        self.bytes += 32;
        set
    }

    fn number(&mut self, paths: &Paths, states: &[State]) -> u32 {
        if let Some(&known) = self.numbers.get(states) {
            return known;
        }
        let groups = states.iter().filter_map(|&state| paths.trie.group(state));
        let (states, groups): (Arc<[State]>, Box<[GroupId]>) = (states.into(), groups.collect());
        self.bytes += 96 + size_of_val(&*states) + size_of_val(&*groups);
        self.numbers
            .insert(Arc::clone(&states), self.sets.len() as u32);
        self.sets.push(Set { states, groups });
        self.sets.len() as u32 - 1
    }

    /// Forgets all but the sets of the start and the open elements.
    fn flush(&mut self, paths: &Paths) {
        let old = std::mem::take(&mut self.sets);
        self.numbers.clear();
        self.transitions.clear();
        let mut start = Vec::new();
        paths.trie.enter(State::START, &mut start);
        self.number(paths, &start);
        for depth in 0..self.open.len() {
            self.open[depth].1 = self.number(paths, &old[self.open[depth].1 as usize].states);
        }
        self.bytes = 0;
    }
}
