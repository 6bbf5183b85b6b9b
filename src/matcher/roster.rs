//! A matcher together with the names that its queries go by.

use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::interner::beside;
use super::{Deliver, Matcher, QueryId};
use crate::query::{Query, QueryLimits};

/// A name, and what its frames carry.
pub type Member = (Arc<str>, Deliver);

/// Named queries, for callers that keep no registry of their own.
#[derive(Default)]
pub struct Roster {
    matcher: Matcher,
    ids: HashMap<Arc<str>, QueryId>,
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

    /// Adds a query. Gives true if it replaced one of that name.
    pub fn insert(&mut self, name: &str, query: &Query, deliver: Deliver) -> bool {
        let (name, id) = (Arc::<str>::from(name), self.matcher.insert(query));
        let replaced = self.ids.insert(Arc::clone(&name), id);
        replaced.inspect(|&old| self.leave(&name, old));
        beside(&mut self.members, id.0).push((name, deliver));
        replaced.is_some()
    }

    /// Removes a query. Gives false if none has that name.
    pub fn remove(&mut self, name: &str) -> bool {
        self.ids
            .remove(name)
            .inspect(|&id| self.leave(name, id))
            .is_some()
    }

    fn leave(&mut self, name: &str, id: QueryId) {
        self.members[id.index()].retain(|member| &*member.0 != name);
        self.matcher.remove(id);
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
