//! A matcher together with the names that its queries go by.

use std::sync::Arc;

use smallvec::SmallVec;

use super::interner::{Interner, beside};
use super::table::hash;
use super::{Deliver, Matcher, Prepared, QueryId};
use crate::query::QueryLimits;

/// A name, and what its frames carry.
pub type Member = (Arc<str>, Deliver);

/// Named queries, for callers that keep no registry of their own.
#[derive(Default)]
pub struct Roster {
    matcher: Matcher,
    names: Interner<Arc<str>>,
    /// Each name's query.
    ids: Vec<Option<QueryId>>,
    members: Vec<SmallVec<[Member; 1]>>,
}

impl Roster {
    /// An empty roster whose queries run under these limits.
    pub fn new(limits: &QueryLimits) -> Self {
        Self {
            matcher: Matcher::new(limits),
            ..Self::default()
        }
    }

    /// Starts loading what inserting this query will read first.
    #[inline]
    pub fn expect(&self, name: &str, query: &Prepared) {
        self.names.expect(hash(name));
        self.matcher.expect(query);
    }

    /// Adds a query. Gives true if it replaced one of that name.
    pub fn insert(&mut self, name: &str, query: Prepared, deliver: Deliver) -> bool {
        let hash = hash(name);
        let id = self.matcher.insert(query);
        let replaced = self.names.find_hashed(hash, name).is_some() && self.remove(name);
        let name = Arc::<str>::from(name);
        let (number, _) = self.names.acquire_hashed(hash, Arc::clone(&name));
        *beside(&mut self.ids, number) = Some(id);
        beside(&mut self.members, id.0).push((name, deliver));
        replaced
    }

    /// Removes a query. Gives false if none has that name.
    pub fn remove(&mut self, name: &str) -> bool {
        let Some(number) = self.names.find(name) else {
            return false;
        };
        self.names.release(number);
        if let Some(id) = self.ids[number as usize].take() {
            self.members[id.index()].retain(|member| &*member.0 != name);
            self.matcher.remove(id);
        }
        true
    }

    /// Whether it has no query.
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// The matcher to run.
    pub fn matcher(&self) -> &Matcher {
        &self.matcher
    }

    /// The names of one of the matcher's queries, in the order they came.
    #[inline]
    pub fn members(&self, id: QueryId) -> &[Member] {
        &self.members[id.index()]
    }
}
