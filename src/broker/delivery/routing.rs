//! Keeps a topic's matcher equal to the subscriptions that its channels select.
//!
//! Each edit copies what the registry holds at that moment, so edits may be repeated and may
//! overlap in any order. They are queued a few at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;
use futures_util::stream::{FuturesUnordered, TryStreamExt};

use super::channel::{Channel, Selector};
use super::routes::{RouteId, STRIDE};
use super::topic::Topic;
use crate::broker::Broker;
use crate::broker::error::Result;
use crate::broker::registry::Entry;
use crate::matcher::Prepared;
use crate::matcher::table::{Table, hash};

/// Fewer than there are threads for it, so that other changes get through.
const PAGES_AT_ONCE: usize = 3;

/// A subscription that a channel is to hold from now on, or no longer.
struct Edit<'a> {
    channel: Arc<Channel>,
    name: &'a str,
    entry: Option<(Entry, Prepared)>,
}

impl Broker {
    /// Carries changes of the registry to the matchers, given the entries that went or came.
    pub(in crate::broker) fn reroute(&self, touched: &[Entry]) {
        let mut names: HashMap<&str, Vec<&str>> = HashMap::default();
        for entry in touched {
            names.entry(entry.stream()).or_default().push(entry.name());
        }
        for (stream, mut names) in names {
            if let Some(topic) = self.topics.get(stream) {
                names.dedup();
                for names in names.chunks(STRIDE) {
                    topic.reconcile(self, names);
                    topic.settle_if_overdue();
                }
            }
        }
    }
}

impl Topic {
    /// Enters all that a new channel selects. Some pages are parsed while another is entered.
    pub async fn load(
        self: &Arc<Self>,
        broker: &Arc<Broker>,
        channel: &Arc<Channel>,
    ) -> Result<()> {
        if self.is_quick(channel) {
            let (version, page) = select(broker, &channel.selector, "");
            self.enter(broker, channel, &page, version);
            return Ok(());
        }
        let mut after = Some(String::new());
        let pages = std::iter::from_fn(move || {
            let (version, page) = select(broker, &channel.selector, &after.take()?);
            after = page.get(STRIDE - 1).map(|last| last.name().to_owned());
            Some((version, page))
        });
        let mut jobs = FuturesUnordered::new();
        for (version, page) in pages {
            let (topic, channel) = (Arc::clone(self), Arc::clone(channel));
            jobs.push(broker.blocking(move |broker| {
                topic.enter(broker, &channel, &page, version);
                topic.settle_if_overdue();
            }));
            if jobs.len() == PAGES_AT_ONCE {
                jobs.try_next().await?;
            }
        }
        jobs.try_collect().await
    }

    fn enter(&self, broker: &Broker, channel: &Arc<Channel>, page: &[Entry], version: u64) {
        let here = page.iter().filter(|entry| entry.stream() == &*self.stream);
        let edits = here.map(|entry| Edit {
            channel: Arc::clone(channel),
            name: entry.name(),
            entry: with_query(entry),
        });
        let mut edits: Vec<_> = edits.collect();
        let _editing = self.editing.lock();
        if !matches!(channel.selector, Selector::Own(_)) {
            // One that has changed since the page was read is left to that change.
            let registry = broker.registry.read();
            if registry.version != version {
                edits.retain(|edit| {
                    edit.entry
                        .as_ref()
                        .is_some_and(|(entry, _)| registry.holds(entry))
                });
            }
        }
        self.apply(edits);
    }

    /// Whether a channel's change can be queued on the spot: for a single subscription that is
    /// sooner done than another thread is woken, unless the queue must be settled.
    pub fn is_quick(&self, channel: &Channel) -> bool {
        !channel.is_prefix() && !self.routes.is_overdue()
    }

    fn settle_if_overdue(&self) {
        if self.routes.is_overdue() {
            self.routes.settle();
        }
    }

    /// Takes a retired channel's entries from it. It gets no more.
    pub fn empty(&self, channel: &Channel) -> Table<(Entry, RouteId)> {
        let _editing = self.editing.lock();
        std::mem::take(&mut *channel.entries.lock())
    }

    /// Takes out a retired channel, or everything if it was the `last`.
    pub fn unload(&self, channel: &Channel, last: bool) {
        let entries = self.empty(channel);
        if last {
            return self.routes.clear();
        }
        // In about the order in which they lie in memory.
        let mut routes: Vec<_> = entries.values().map(|&(_, route)| route).collect();
        routes.sort_unstable();
        for route in routes {
            self.routes.remove(route);
            self.settle_if_overdue();
        }
    }

    /// Brings every channel in line with what the registry holds under these names.
    fn reconcile(&self, broker: &Broker, names: &[&str]) {
        let _editing = self.editing.lock();
        let (mut edits, mut ended) = (Vec::new(), Vec::new());
        for &name in names {
            let registered = broker.registry.read().get(name).cloned();
            let here = registered
                .as_ref()
                .filter(|entry| entry.stream() == &*self.stream);
            for channel in self.channels_of(name) {
                if here.is_none() && !channel.is_prefix() {
                    let reason = if registered.is_some() {
                        "moved"
                    } else {
                        "removed"
                    };
                    ended.push((Arc::clone(&channel), reason));
                }
                edits.push(Edit {
                    channel,
                    name,
                    entry: here.and_then(with_query),
                });
            }
        }
        self.apply(edits);
        for (channel, reason) in ended {
            channel.each_member(|member| member.end(reason));
        }
    }

    /// The channels that select the registered subscription of this name.
    fn channels_of(&self, name: &str) -> Vec<Arc<Channel>> {
        let channels = self.channels.lock();
        let find = |key: &str| channels.get(key).map(|(channel, _)| Arc::clone(channel));
        let mut found = Vec::from_iter(find(name));
        let mut key = format!("{name}.");
        while key.pop().is_some() {
            key.push('*');
            found.extend(find(&key));
            key.pop();
        }
        found
    }

    /// The caller holds `editing`.
    fn apply(&self, edits: Vec<Edit<'_>>) {
        for Edit {
            channel,
            name,
            entry,
        } in edits
        {
            if channel.retired.load(SeqCst) {
                continue;
            }
            let (mut entries, hash) = (channel.entries.lock(), hash(name));
            let old = entries.under(hash).find(|(old, _)| old.name() == name);
            if let Some((old, route)) = old.cloned() {
                if entry.as_ref().is_some_and(|(new, _)| *new == old) {
                    continue;
                }
                entries.remove(hash, |(held, _)| *held == old);
                self.routes.remove(route);
            }
            if let Some((entry, query)) = entry {
                let route = self.routes.add(query, &channel, &entry);
                entries.insert(hash, (entry, route));
            }
            channel.version.fetch_add(1, SeqCst);
        }
    }
}

/// A page of the subscriptions that a selector names, on whichever streams, after the registry's
/// version.
fn select(broker: &Broker, selector: &Selector, after: &str) -> (u64, Vec<Entry>) {
    let registry = broker.registry.read();
    let page = match selector {
        Selector::Name(name) => Vec::from_iter(registry.get(name).cloned()),
        Selector::Prefix(prefix) => registry
            .under(prefix, after)
            .take(STRIDE)
            .cloned()
            .collect(),
        Selector::Own(entry) => vec![entry.clone()],
    };
    (registry.version, page)
}

fn with_query(entry: &Entry) -> Option<(Entry, Prepared)> {
    let complain = |error: &_| tracing::error!(subscription = entry.name(), %error, "not matched");
    Some((entry.clone(), entry.prepared().inspect_err(complain).ok()?))
}
