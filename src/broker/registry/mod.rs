//! The registered subscriptions, in memory and by name.
//!
//! It holds what the log stores and what the subscription files define. A file hides a stored
//! subscription of the same name for as long as it defines that name.

mod changes;
mod entry;
mod reload;

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;

use super::error::{BrokerError, Result};
use super::{Broker, check_name};
use crate::matcher::{Evaluation, Subscription};
pub use changes::Authority;
pub(super) use changes::Request;
pub use entry::{Entry, Source};
pub(super) use reload::Stamps;

/// See the module.
#[derive(Default)]
pub(super) struct Registry {
    entries: BTreeSet<Entry>,
    hidden: HashMap<String, Entry>,
    per_stream: HashMap<String, usize>,
    /// Goes up with every change of the entries.
    pub version: u64,
}

impl Registry {
    pub fn new(stored: Vec<Entry>) -> Self {
        let mut registry = Self::default();
        stored.iter().for_each(|entry| registry.count(entry));
        registry.entries = BTreeSet::from_iter(stored);
        registry
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, name: &str) -> Option<&Entry> {
        self.from(name).next().filter(|entry| entry.name() == name)
    }

    pub fn holds(&self, entry: &Entry) -> bool {
        self.entries.contains(entry)
    }

    /// In order, the entries whose names start with `prefix` and sort after `after`.
    pub fn under<'a>(&'a self, prefix: &'a str, after: &'a str) -> impl Iterator<Item = &'a Entry> {
        (self.from(prefix.max(after)))
            .skip_while(move |entry| entry.name() == after)
            .take_while(move |entry| entry.name().starts_with(prefix))
    }

    /// Follows a change in the store, and gives the entries that went or came.
    fn set_stored(&mut self, name: &str, entry: Option<Entry>) -> [Option<Entry>; 2] {
        let old = self.get(name).cloned();
        if old.as_ref().is_none_or(|old| old.source() == Source::Api) {
            return self.replace(old, entry);
        }
        match entry {
            Some(entry) => self.hidden.insert(name.to_owned(), entry),
            None => self.hidden.remove(name),
        };
        [None, None]
    }

    /// Follows a change in the files, and gives the entries that went or came.
    fn set_from_file(&mut self, name: &str, entry: Option<Entry>) -> [Option<Entry>; 2] {
        let old = self.get(name).cloned();
        if let Some(stored) = old.as_ref().filter(|old| old.source() == Source::Api) {
            tracing::warn!(
                subscription = name,
                "a file hides a registered subscription"
            );
            self.hidden.insert(name.to_owned(), stored.clone());
        }
        let new = entry.or_else(|| self.hidden.remove(name));
        self.replace(old, new)
    }

    fn replace(&mut self, old: Option<Entry>, new: Option<Entry>) -> [Option<Entry>; 2] {
        if old == new {
            return [None, None];
        }
        self.version += 1;
        if let Some(old) = &old {
            self.entries.remove(old);
            match self.per_stream.get_mut(old.stream()) {
                Some(count @ 2..) => *count -= 1,
                _ => _ = self.per_stream.remove(old.stream()),
            }
        }
        if let Some(new) = &new {
            self.count(new);
            self.entries.insert(new.clone());
        }
        [old, new]
    }

    fn count(&mut self, entry: &Entry) {
        match self.per_stream.get_mut(entry.stream()) {
            Some(count) => *count += 1,
            None => _ = self.per_stream.insert(entry.stream().to_owned(), 1),
        }
    }

    fn from<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Entry> + use<'a> {
        self.entries
            .range::<str, _>((Bound::Included(name), Bound::Unbounded))
    }

    /// Up to `most` entries after `after`, and how many there are on all pages.
    fn page(
        &self,
        prefix: &str,
        after: &str,
        most: usize,
        shown: &Authority,
    ) -> (Vec<Entry>, usize) {
        let streams = self.per_stream.iter().filter(|(stream, _)| shown(stream));
        let mut total = streams.map(|(_, count)| count).sum();
        let wanted = |entry: &&Entry| shown(entry.stream());
        if !prefix.is_empty() && total > 0 {
            total = self.under(prefix, "").filter(wanted).count();
        }
        let page = self
            .under(prefix, after)
            .filter(wanted)
            .take(most.min(total));
        (page.cloned().collect(), total)
    }
}

/// A subscription as it is read back.
#[derive(Debug, Serialize)]
pub struct Described {
    #[serde(flatten)]
    subscription: Subscription,
    source: Source,
    evaluation: Evaluation,
}

impl Described {
    /// Parses the entry's query to see how it is evaluated.
    pub fn new(entry: &Entry) -> Result<Self> {
        Ok(Self {
            subscription: entry.subscription()?,
            source: entry.source(),
            evaluation: entry.prepared()?.evaluation(),
        })
    }
}

/// One page of the subscriptions.
#[derive(Debug, Serialize)]
pub struct Page {
    subscriptions: Vec<Described>,
    /// What to list after for the next page.
    next: Option<String>,
    total: usize,
}

impl Broker {
    /// The registered subscription of that name.
    pub async fn subscription(self: &Arc<Self>, name: &str) -> Result<Entry> {
        check_name("subscription", name)?;
        self.catch_up_with_cluster().await?;
        let entry = self.registry.read().get(name).cloned();
        entry.ok_or_else(|| BrokerError::missing("subscription", name))
    }

    /// Up to `limit` subscriptions after the name `after`, of the streams that are `shown`.
    pub async fn subscriptions(
        self: &Arc<Self>,
        prefix: String,
        after: String,
        limit: usize,
        shown: Authority,
    ) -> Result<Page> {
        self.catch_up_with_cluster().await?;
        self.blocking(move |broker| {
            let (mut entries, total) =
                broker
                    .registry
                    .read()
                    .page(&prefix, &after, limit + 1, &shown);
            let more = entries.len() > limit;
            entries.truncate(limit);
            Ok(Page {
                next: entries
                    .last()
                    .filter(|_| more)
                    .map(|last| last.name().to_owned()),
                subscriptions: entries.iter().map(Described::new).collect::<Result<_>>()?,
                total,
            })
        })
        .await?
    }
}
