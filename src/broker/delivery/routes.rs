//! A matcher, and for each of its queries the channels that want it and under which names.

use std::sync::Arc;

use smallvec::SmallVec;

use super::channel::Channel;
use crate::broker::registry::Entry;
use crate::matcher::{Deliver, Matcher, Prepared, QueryId};
use crate::query::QueryLimits;

/// One subscription of one channel.
#[derive(Clone)]
pub struct Route {
    pub channel: Arc<Channel>,
    pub entry: Entry,
    pub deliver: Deliver,
}

/// The matcher holds each query once for each of its routes.
#[derive(Default)]
pub struct Routes {
    pub matcher: Matcher,
    by_query: Vec<SmallVec<[Route; 1]>>,
}

impl Routes {
    pub fn new(limits: &QueryLimits) -> Self {
        Self {
            matcher: Matcher::new(limits),
            by_query: Vec::new(),
        }
    }

    pub fn of(&self, query: QueryId) -> &[Route] {
        self.by_query
            .get(query.index())
            .map_or(&[], |routes| routes)
    }

    pub fn add(&mut self, query: Prepared, channel: &Arc<Channel>, entry: &Entry) -> QueryId {
        let id = self.matcher.insert(query);
        if self.by_query.len() <= id.index() {
            self.by_query.resize_with(id.index() + 1, SmallVec::new);
        }
        let (channel, deliver) = (Arc::clone(channel), entry.deliver());
        self.by_query[id.index()].push(Route {
            channel,
            entry: entry.clone(),
            deliver,
        });
        id
    }

    /// Removes the routes of a query to a channel: the one of this entry, or else all.
    pub fn remove(&mut self, query: QueryId, channel: &Arc<Channel>, entry: Option<&Entry>) {
        let Some(routes) = self.by_query.get_mut(query.index()) else {
            return;
        };
        let before = routes.len();
        routes.retain(|route| {
            !Arc::ptr_eq(&route.channel, channel)
                || entry.is_some_and(|entry| *entry != route.entry)
        });
        (routes.len()..before).for_each(|_| self.matcher.remove(query));
        if routes.len() <= 1 {
            routes.shrink_to_fit();
        }
    }
}
