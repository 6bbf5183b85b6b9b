//! A matcher, and for each of its queries the channels that want it and under which names.
//!
//! Changing a matcher stops all the threads that run it. So changes wait in a queue, and whoever
//! is about to match makes them all first. To a document that comes after it, a change that is
//! queued is as good as made.

use std::borrow::Borrow;
use std::mem::take;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use slab::Slab;
use smallvec::SmallVec;

use super::channel::Channel;
use crate::broker::registry::Entry;
use crate::matcher::{Deliver, Hits, Matcher, Prepared, QueryId, prefetch};
use crate::query::QueryLimits;

/// So many changes do not wait for a document, as they would hold it up.
pub const STRIDE: usize = 128;

/// A route's number, which is used again after its removal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId(u32);

/// One subscription of one channel.
#[derive(Clone)]
pub struct Route {
    pub channel: Arc<Channel>,
    pub entry: Entry,
    pub deliver: Deliver,
    id: RouteId,
}

/// See the module.
pub struct Routes {
    table: RwLock<RouteTable>,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    changes: Vec<Change>,
    /// The numbers that are in use once those are made.
    ids: Slab<()>,
}

enum Change {
    Add(Route, Prepared),
    Remove(RouteId),
}

/// The matcher holds each query once for each of its routes.
#[derive(Default)]
pub struct RouteTable {
    pub matcher: Matcher,
    by_query: Vec<SmallVec<[Route; 1]>>,
    /// Each route's query, and its place among that query's routes.
    places: Vec<(QueryId, u32)>,
}

impl Routes {
    pub fn new(limits: &QueryLimits) -> Self {
        Self {
            table: RwLock::new(RouteTable {
                matcher: Matcher::new(limits),
                ..RouteTable::default()
            }),
            queue: Mutex::default(),
        }
    }

    pub fn add(&self, query: Prepared, channel: &Arc<Channel>, entry: &Entry) -> RouteId {
        let (channel, deliver, entry) = (Arc::clone(channel), entry.deliver(), entry.clone());
        let mut queue = self.queue.lock();
        let id = RouteId(queue.ids.insert(()) as u32);
        let route = Route {
            channel,
            entry,
            deliver,
            id,
        };
        queue.changes.push(Change::Add(route, query));
        id
    }

    /// After [`Self::clear`] there is nothing to remove.
    pub fn remove(&self, id: RouteId) {
        let mut queue = self.queue.lock();
        if queue.ids.try_remove(id.0 as usize).is_some() {
            queue.changes.push(Change::Remove(id));
        }
    }

    /// Frees everything, for good.
    pub fn clear(&self) {
        let mut table = self.table.write();
        let all = (take(&mut *table), take(&mut *self.queue.lock()));
        drop(table);
        drop(all);
    }

    /// Whether so many changes wait that whoever queued the last should [`Self::settle`] them.
    pub fn is_overdue(&self) -> bool {
        self.queue.lock().changes.len() >= STRIDE
    }

    /// Makes the changes that wait, if any, once no document is being matched.
    pub fn settle(&self) {
        if self.queue.lock().changes.is_empty() {
            return;
        }
        // Locked first, so that whoever finds the queue empty cannot read before they are made.
        let mut table = self.table.write();
        let changes = take(&mut self.queue.lock().changes);
        for change in &changes {
            if let Change::Add(_, query) = change {
                table.matcher.expect(query);
            }
        }
        for change in changes {
            match change {
                Change::Add(route, query) => table.add(route, query),
                Change::Remove(id) => table.remove(id),
            }
        }
    }

    /// The routes with all changes up to the last [`Self::settle`].
    pub fn read(&self) -> RwLockReadGuard<'_, RouteTable> {
        self.table.read()
    }
}

impl RouteTable {
    pub fn of(&self, query: QueryId) -> &[Route] {
        self.by_query
            .get(query.index())
            .map_or(&[], |routes| routes)
    }

    /// Starts loading the routes of the queries that matched, and their names.
    #[inline]
    pub fn expect(&self, hits: &Hits) {
        let lists = || hits.queries().map(|query| &self.by_query[query.index()]);
        lists().for_each(prefetch);
        for route in lists().filter_map(|routes| routes.first()) {
            prefetch::<str>(route.entry.borrow());
        }
    }

    fn add(&mut self, route: Route, query: Prepared) {
        let (query, id) = (self.matcher.insert(query), route.id.0 as usize);
        if self.by_query.len() <= query.index() {
            self.by_query.resize_with(query.index() + 1, SmallVec::new);
        }
        if self.places.len() <= id {
            self.places.resize(id + 1, (query, 0));
        }
        let routes = &mut self.by_query[query.index()];
        self.places[id] = (query, routes.len() as u32);
        routes.push(route);
    }

    fn remove(&mut self, id: RouteId) {
        let (query, place) = self.places[id.0 as usize];
        let routes = &mut self.by_query[query.index()];
        routes.swap_remove(place as usize);
        if let Some(moved) = routes.get(place as usize) {
            self.places[moved.id.0 as usize].1 = place;
        }
        if routes.len() <= 1 {
            routes.shrink_to_fit();
        }
        self.matcher.remove(query);
    }
}
