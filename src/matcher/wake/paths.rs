//! All watched paths in one automaton, determinised lazily.
//!
//! The paths share their prefixes in a trie, in which `//` is a state that loops. Following it
//! would mean a set of states at each element; each thread numbers the sets that it meets and
//! remembers their transitions, under a byte budget, so that an element costs one look-up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;

use super::GroupId;
use super::needs::Edge;
use crate::matcher::interner::{Interner, beside};
use crate::matcher::names::{Labelled, Names, Symbol};
use crate::xml::NodeId;

/// What one thread's cache may hold, beyond the sets of the elements that are open.
const CACHE_BYTES: usize = if cfg!(test) { 600 } else { 16 << 20 };

/// Numbers every shape that any automaton takes, so that a cache can tell whether it is stale.
static SHAPES: AtomicU64 = AtomicU64::new(1);

/// A state of the trie: one more than its link's number, or the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct State(u32);

const START: State = State(0);

/// How a state is reached from its parent: by an element, or with none by `//`.
#[derive(PartialEq, Eq, Hash)]
struct Link(State, Option<Symbol>);

#[derive(Clone, Copy, Default)]
struct Facts {
    loops: bool,
    /// Its children by `//` and by `*`.
    deep: Option<State>,
    any: Option<State>,
    has_named: u32,
    group: Option<GroupId>,
}

#[derive(Default)]
pub(super) struct Paths {
    links: Interner<Link>,
    facts: Vec<Facts>,
    shape: u64,
}

impl Paths {
    /// Takes a use of each state along a path, and gives the last.
    pub fn acquire(&mut self, edges: &[Edge<'_>], names: &mut Names) -> State {
        edges.iter().fold(START, |mut state, edge| {
            if edge.deep {
                state = self.link(Link(state, None), names);
            }
            self.link(Link(state, Some(names.acquire(edge.local))), names)
        })
    }

    fn link(&mut self, link: Link, names: &mut Names) -> State {
        let Link(parent, symbol) = link;
        let (number, duplicate) = self.links.acquire(link);
        let state = State(number + 1);
        if duplicate.is_some() {
            names.release(symbol.unwrap_or(Symbol::ANY));
        } else {
            *beside(&mut self.facts, state.0) = Facts {
                loops: symbol.is_none(),
                ..Facts::default()
            };
            self.set_child(parent, symbol, Some(state));
        }
        state
    }

    fn set_child(&mut self, parent: State, symbol: Option<Symbol>, child: Option<State>) {
        let facts = beside(&mut self.facts, parent.0);
        match (symbol, child) {
            (None, _) => facts.deep = child,
            (Some(Symbol::ANY), _) => facts.any = child,
            (_, Some(_)) => facts.has_named += 1,
            (_, None) => facts.has_named -= 1,
        }
    }

    pub fn release(&mut self, mut state: State, names: &mut Names) {
        while state != START {
            let &Link(parent, symbol) = self.links.get(state.0 - 1);
            if self.links.release(state.0 - 1).is_some() {
                names.release(symbol.unwrap_or(Symbol::ANY));
                self.set_child(parent, symbol, None);
            }
            state = parent;
        }
    }

    /// Sets who is woken at a state. States only come and go along with their groups.
    pub fn set_group(&mut self, state: State, group: Option<GroupId>) {
        self.facts[state.0 as usize].group = group;
        self.shape = SHAPES.fetch_add(1, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.links.is_empty()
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

    fn enter(&self, state: State, set: &mut Vec<State>) {
        set.push(state);
        set.extend(self.facts[state.0 as usize].deep);
    }

    fn successors(&self, states: &[State], symbol: Symbol) -> Vec<State> {
        let mut next = Vec::new();
        for &state in states {
            let facts = &self.facts[state.0 as usize];
            next.extend(facts.loops.then_some(state));
            let may_be_named = facts.has_named > 0 && symbol != Symbol::ANY;
            let named = may_be_named.then(|| self.links.find(&Link(state, Some(symbol))));
            for child in named
                .flatten()
                .map(|n| State(n + 1))
                .into_iter()
                .chain(facts.any)
            {
                self.enter(child, &mut next);
            }
        }
        next.sort_unstable();
        next.dedup();
        next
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
        let states = paths.successors(&self.sets[parent(self) as usize].states, symbol);
        let set = self.number(paths, &states);
        self.transitions.insert((parent(self), symbol), set);
        self.bytes += 32;
        set
    }

    fn number(&mut self, paths: &Paths, states: &[State]) -> u32 {
        if let Some(&known) = self.numbers.get(states) {
            return known;
        }
        let groups = states
            .iter()
            .filter_map(|state| paths.facts[state.0 as usize].group);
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
        paths.enter(START, &mut start);
        self.number(paths, &start);
        for depth in 0..self.open.len() {
            self.open[depth].1 = self.number(paths, &old[self.open[depth].1 as usize].states);
        }
        self.bytes = 0;
    }
}
