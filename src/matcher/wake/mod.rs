//! Decides which XPaths are worth running on a document.
//!
//! The naive way runs them all. Here each query watches for one sign that all its matches must
//! show, the rarest it has: a value, a range, a substring or a path. Queries with the same sign
//! form a group, and a document's values and paths are looked up to find the groups. A query
//! may be woken in vain, but never sleeps through a match.

mod crowds;
mod guards;
mod needs;
mod paths;
mod ranges;
mod scan;
mod substrings;
mod trie;
mod woken;

use smallvec::SmallVec;

use super::QueryId;
use super::interner::{Interner, beside};
use super::names::{Names, Symbol};
use super::strand::Strand;
use super::table::Table;
use super::twig::Twig;
use crate::query::xpath::ast::Expr;
use crowds::{Crowds, Place};
pub(super) use guards::Guards;
use needs::{Analysis, Found, Need, Popularity, Sign, Source, Test};
use paths::Paths;
use ranges::{Interval, Ranges};
pub(super) use scan::WakeScratch;
use substrings::Substrings;
use trie::State;
pub(super) use woken::Woken;

/// A group with this many queries takes no more that can be told apart by their paths.
const CROWDED: usize = if cfg!(test) { 2 } else { 32 };

/// The queries that watch for one sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct GroupId(u32);

/// The values of one source under one name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct FieldId(u32);

impl FieldId {
    #[inline]
    fn new(source: Source, name: Symbol) -> Self {
        Self(name.index() as u32 * 3 + source as u32)
    }
}

/// A sign, with its names as numbers.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Always,
    Path(State),
    Value(Source, Symbol, ValueKey),
    /// The values of another group, of which it holds a use, at the end of one strand.
    OnStrand(Place),
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum ValueKey {
    Present,
    /// The value's hash. Two values with one hash only wake each other's queries.
    Equals(u32),
    Contains(Box<str>),
    Range(Interval),
}

/// One query in one group.
#[derive(Clone, Copy)]
struct Watcher {
    query: QueryId,
    /// The names that must be on the path to the sign.
    path_bits: u32,
    guards: Guards,
    anchored: u8,
}

type Watchers = SmallVec<[Watcher; 1]>;

/// The signs that are looked for in one field.
#[derive(Default)]
struct Field {
    groups: usize,
    present: Option<GroupId>,
    /// By the value's hash.
    equals: Table<GroupId>,
    /// No longer value is worth hashing.
    longest: usize,
    substrings: Substrings,
    ranges: Ranges,
}

#[derive(Default)]
pub(super) struct Waker {
    keys: Interner<Key>,
    watchers: Vec<Watchers>,
    /// The groups that each query is in.
    memberships: Vec<SmallVec<[GroupId; 2]>>,
    always: Option<GroupId>,
    paths: Paths,
    crowds: Crowds,
    fields: Vec<Option<Box<Field>>>,
    /// How many groups watch each [`Source`].
    sources: [usize; 3],
    popularity: Popularity,
}

impl Waker {
    /// Wakes a query for every document on which its twig may select something.
    pub fn insert_twig(&mut self, query: QueryId, twig: &Twig, guards: Guards, names: &mut Names) {
        let mut found = Found::default();
        let need = Analysis::new(&mut self.popularity, names, &mut found).of_twig(twig);
        self.watch(query, need, &found, guards, names);
    }

    /// The same for every document on which all of these XPaths may.
    pub fn insert<'q>(
        &mut self,
        query: QueryId,
        xpaths: impl Iterator<Item = &'q Expr>,
        names: &mut Names,
    ) {
        let mut found = Found::default();
        let need = Analysis::new(&mut self.popularity, names, &mut found).of_xpaths(xpaths);
        self.watch(query, need, &found, Guards::default(), names);
        found.borrowed.iter().for_each(|&name| names.release(name));
    }

    fn watch(
        &mut self,
        query: QueryId,
        need: Option<Need>,
        found: &Found<'_>,
        guards: Guards,
        names: &mut Names,
    ) {
        let watcher = |path_bits, anchored| Watcher {
            query,
            path_bits,
            guards,
            anchored,
        };
        let (Some(need), trails) = (need, &found.trails) else {
            return self.join(Key::Always, watcher(0, 0), names);
        };
        for sign in found.signs(need) {
            let (key, path_bits) = match sign {
                Sign::Path(trail) => (
                    Key::Path(self.paths.acquire(&trails.edges(trail), names)),
                    0,
                ),
                Sign::Value(source, name, trail, test) => {
                    let value = self.value_key(FieldId::new(source, name), test);
                    let key = Key::Value(source, name, value);
                    let key = self
                        .spread_out(&key, || trails.strand(trail, names))
                        .unwrap_or_else(|| {
                            names.share(name);
                            key
                        });
                    (key, trails.path_bits(trail, names))
                }
            };
            self.join(key, watcher(path_bits, need.anchored), names);
        }
    }

    fn value_key(&mut self, field: FieldId, test: Test<'_>) -> ValueKey {
        match test {
            Test::Present => ValueKey::Present,
            Test::Equals { hash, length } => {
                let field = beside(&mut self.fields, field.0).get_or_insert_default();
                field.longest = field.longest.max(length);
                ValueKey::Equals(hash)
            }
            Test::Contains(needle) => ValueKey::Contains(needle.into()),
            Test::Between(low, high) => ValueKey::Range(Interval::new(low, high, true)),
            Test::Straddles(low, high) => ValueKey::Range(Interval::new(low, high, false)),
        }
    }

    /// The key for a value on one path, if too many queries watch for the value anywhere.
    fn spread_out(&mut self, key: &Key, strand: impl Fn() -> Strand) -> Option<Key> {
        let is_exact = matches!(key, Key::Value(.., ValueKey::Present | ValueKey::Equals(_)));
        let is_crowded = |&group: &u32| is_exact && self.watchers[group as usize].len() >= CROWDED;
        let crowded = self.keys.find(key).filter(is_crowded)?;
        let values = GroupId(self.keys.share(crowded));
        Some(Key::OnStrand(Place::new(values, strand())))
    }

    fn join(&mut self, key: Key, watcher: Watcher, names: &mut Names) {
        let (number, duplicate) = self.keys.acquire(key);
        let group = GroupId(number);
        match duplicate {
            Some(key) => self.release(&key, names),
            None => self.open(group),
        }
        beside(&mut self.watchers, number).push(watcher);
        beside(&mut self.memberships, watcher.query.0).push(group);
    }

    /// Starts looking for a new group's sign.
    fn open(&mut self, group: GroupId) {
        match self.keys.get(group.0) {
            Key::Always => self.always = Some(group),
            Key::Path(state) => self.paths.set_group(*state, Some(group)),
            Key::OnStrand(place) => self.crowds.insert(*place, group),
            Key::Value(source, name, test) => {
                let field = beside(&mut self.fields, FieldId::new(*source, *name).0);
                field.get_or_insert_default().insert(test, group);
                self.sources[*source as usize] += 1;
            }
        }
    }

    pub fn remove(&mut self, query: QueryId, names: &mut Names) {
        for group in std::mem::take(beside(&mut self.memberships, query.0)) {
            let watchers = &mut self.watchers[group.0 as usize];
            if let Some(at) = watchers.iter().rposition(|watcher| watcher.query == query) {
                watchers.swap_remove(at);
            }
            self.leave(group, names);
        }
    }

    /// Ends one use of a group.
    fn leave(&mut self, group: GroupId, names: &mut Names) {
        if let Some(key) = self.keys.release(group.0) {
            self.watchers[group.0 as usize] = SmallVec::new();
            self.close(&key, group);
            self.release(&key, names);
        }
    }

    fn close(&mut self, key: &Key, group: GroupId) {
        match key {
            Key::Always => self.always = None,
            Key::Path(state) => self.paths.set_group(*state, None),
            Key::OnStrand(place) => self.crowds.remove(*place, group),
            Key::Value(source, name, test) => {
                let field = beside(&mut self.fields, FieldId::new(*source, *name).0);
                field.take_if(|field| field.remove(test, group) == 0);
                self.sources[*source as usize] -= 1;
            }
        }
    }

    /// Gives up what a key holds.
    fn release(&mut self, key: &Key, names: &mut Names) {
        match key {
            Key::Always => {}
            Key::Path(state) => self.paths.trie.release(*state, names),
            Key::OnStrand(place) => self.leave(place.values, names),
            Key::Value(_, name, _) => names.release(*name),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}

impl Field {
    fn insert(&mut self, test: &ValueKey, group: GroupId) {
        match test {
            ValueKey::Present => self.present = Some(group),
            ValueKey::Equals(hash) => self.equals.insert(*hash, group),
            ValueKey::Contains(needle) => self.substrings.insert(needle, group),
            ValueKey::Range(interval) => self.ranges.insert(*interval, group),
        }
        self.groups += 1;
    }

    /// Gives the number of groups left.
    fn remove(&mut self, test: &ValueKey, group: GroupId) -> usize {
        match test {
            ValueKey::Present => self.present = None,
            ValueKey::Equals(hash) => self.equals.remove(*hash, |&filed| filed == group),
            ValueKey::Contains(needle) => self.substrings.remove(needle, group),
            ValueKey::Range(interval) => self.ranges.remove(*interval, group),
        }
        self.groups -= 1;
        self.groups
    }
}
