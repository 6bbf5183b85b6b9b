//! Registering and removing subscriptions, here or on another broker.
//!
//! A change is stored, then entered in the registry, then carried to the matchers, and only then
//! answered. Requests that arrive during one sync share the next.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::oneshot;

use super::{Entry, Registry, Source};
use crate::broker::error::{BrokerError, Result};
use crate::broker::{Broker, check_name};
use crate::log::{Change, Edit, Table};

/// How many changes are made under one hold of the registry's lock.
const STRIDE: usize = 1024;
/// The longest that a commit waits for more requests, in milliseconds.
const LONGEST_GATHERING: usize = 50;

/// Whether the caller may act on the stream of this name.
pub type Authority = Box<dyn Fn(&str) -> bool + Send + Sync>;

/// Takes the number of names that were new.
type Reply = oneshot::Sender<Result<usize>>;

/// One caller's changes, which are made together or not at all.
pub struct Request {
    wishes: Vec<Wish>,
    authority: Authority,
    reply: Reply,
}

pub(super) enum Wish {
    Put(Entry),
    Remove(String),
}

impl Wish {
    fn name(&self) -> &str {
        match self {
            Self::Put(entry) => entry.name(),
            Self::Remove(name) => name,
        }
    }

    fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Put(entry) => Some(entry),
            Self::Remove(_) => None,
        }
    }
}

/// Requests that passed their checks, and what to store for them.
#[derive(Default)]
struct Plan {
    wishes: Vec<Wish>,
    edits: Vec<Edit>,
    replies: Vec<(Reply, usize)>,
}

impl Broker {
    /// Registers subscriptions and says how many were new. The others replace their namesakes,
    /// over whose streams the caller needs `authority`.
    pub async fn register(
        self: &Arc<Self>,
        entries: Vec<Entry>,
        authority: Authority,
    ) -> Result<usize> {
        self.request(entries.into_iter().map(Wish::Put).collect(), authority)
            .await
    }

    /// Removes a subscription, and tells those who subscribed to it by name.
    pub async fn unregister(self: &Arc<Self>, name: &str, authority: Authority) -> Result<()> {
        check_name("subscription", name)?;
        self.request(vec![Wish::Remove(name.to_owned())], authority)
            .await
            .map(drop)
    }

    /// Takes in all that other brokers have changed up to now.
    pub(in crate::broker) async fn catch_up_with_cluster(self: &Arc<Self>) -> Result<()> {
        if !self.log.is_shared() {
            return Ok(());
        }
        self.log.sync_changes().await?;
        self.adopt_changes().await
    }

    /// Takes in the changes of other brokers that have arrived.
    pub(in crate::broker) async fn adopt_changes(self: &Arc<Self>) -> Result<()> {
        let broker = Arc::clone(self);
        self.controlled(async move {
            let mut wishes = Vec::new();
            for change in broker.log.take_changes() {
                match broker.adopt(change).await {
                    Ok(wish) => wishes.extend(wish),
                    Err(error) => tracing::error!(%error, "another broker's change was left out"),
                }
            }
            if wishes.is_empty() {
                return Ok(());
            }
            broker
                .blocking(move |broker| {
                    broker.reroute(&broker.enter(&wishes, Registry::set_stored))
                })
                .await
        })
        .await
    }

    async fn adopt(self: &Arc<Self>, change: Change) -> Result<Option<Wish>> {
        match change {
            Change::Stream(name) => self.bind_topic(&name, self.log.stream(&name).await?),
            Change::Edit(Edit {
                table: Table::Subscriptions,
                key,
                value,
            }) => {
                let entry = value
                    .map(|value| Entry::restore(&key, &value))
                    .transpose()?;
                return Ok(Some(entry.map_or(Wish::Remove(key), Wish::Put)));
            }
            Change::Edit(Edit {
                table: Table::Settings,
                key,
                value,
            }) => {
                self.adopt_settings(&key, value.as_deref())?;
            }
            Change::Edit(_) => {}
        }
        Ok(None)
    }

    /// Makes the changes in the registry, and gives the entries that went or came.
    pub(super) fn enter(
        &self,
        wishes: &[Wish],
        set: fn(&mut Registry, &str, Option<Entry>) -> [Option<Entry>; 2],
    ) -> Vec<Entry> {
        let mut touched = Vec::new();
        for wishes in wishes.chunks(STRIDE) {
            let mut registry = self.registry.write();
            for wish in wishes {
                touched.extend(
                    set(&mut registry, wish.name(), wish.entry().cloned())
                        .into_iter()
                        .flatten(),
                );
            }
        }
        touched
    }

    async fn request(self: &Arc<Self>, wishes: Vec<Wish>, authority: Authority) -> Result<usize> {
        self.catch_up_with_cluster().await?;
        let (reply, answer) = oneshot::channel();
        let first = {
            let mut requests = self.requests.lock();
            requests.push(Request {
                wishes,
                authority,
                reply,
            });
            requests.len() == 1
        };
        if first {
            self.tasks.spawn(Arc::clone(self).commit());
        }
        answer.await?
    }

    /// Serves all the requests that are waiting.
    async fn commit(self: Arc<Self>) -> Result<()> {
        // Each commit costs a sync and three trips to other threads. So while documents flow it
        // waits for company, as long as the last one had some: a lone client is never delayed.
        let others = self.last_commit.load(Relaxed).saturating_sub(1);
        if others > 0 && self.intake.in_flight() > 0 {
            let millis = others.min(LONGEST_GATHERING) as u64;
            tokio::time::sleep(Duration::from_millis(millis)).await;
        }
        let control = Arc::clone(&self.control).lock_owned().await;
        let requests = std::mem::take(&mut *self.requests.lock());
        self.last_commit.store(requests.len(), Relaxed);
        let Plan {
            wishes,
            edits,
            replies,
        } = self.blocking(|broker| broker.plan(requests)).await?;
        let mut result = Ok(());
        if !edits.is_empty() {
            result = self.log.write(edits).await.map_err(BrokerError::from);
        }
        if result.is_ok() {
            let apply = move |broker: &Self| {
                let touched = broker.enter(&wishes, Registry::set_stored);
                // A matcher may be busy with a long document, which must not hold up the next commit.
                drop(control);
                broker.reroute(&touched);
            };
            result = self.blocking(apply).await;
        }
        for (reply, created) in replies {
            let _ = reply.send(result.clone().map(|()| created));
        }
        Ok(())
    }

    fn plan(&self, mut requests: Vec<Request>) -> Plan {
        // In order, a large batch goes much faster into the store's tree and the registry's.
        for request in &mut requests {
            request.wishes.sort_by(|a, b| a.name().cmp(b.name()));
        }
        let verdicts: Vec<_> = {
            let registry = self.registry.read();
            let mut draft = Draft {
                registry: &registry,
                changed: HashMap::default(),
                len: registry.len(),
                limit: self.config.limits.subscriptions,
            };
            requests
                .iter()
                .map(|request| draft.admit(request))
                .collect()
        };
        let mut plan = Plan::default();
        for (request, verdict) in requests.into_iter().zip(verdicts) {
            match verdict {
                Ok(created) => {
                    plan.wishes.extend(request.wishes);
                    plan.replies.push((request.reply, created));
                }
                Err(error) => drop(request.reply.send(Err(error))),
            }
        }
        plan.edits.extend(plan.wishes.iter().map(|wish| Edit {
            table: Table::Subscriptions,
            key: wish.name().to_owned(),
            value: wish.entry().map(Entry::stored),
        }));
        plan
    }
}

/// The registry as it will be after the requests admitted so far.
struct Draft<'a> {
    registry: &'a Registry,
    changed: HashMap<&'a str, Option<&'a Entry>>,
    len: usize,
    limit: usize,
}

impl<'a> Draft<'a> {
    fn admit(&mut self, request: &'a Request) -> Result<usize> {
        let mut own = HashMap::default();
        own.reserve(request.wishes.len());
        let (mut created, mut removed) = (0, 0);
        for wish in &request.wishes {
            let name = wish.name();
            let old = (own.insert(name, wish.entry()))
                .or_else(|| self.changed.get(name).copied())
                .unwrap_or_else(|| self.registry.get(name));
            match (old, wish) {
                (Some(old), _) if !(request.authority)(old.stream()) => {
                    return Err(BrokerError::Forbidden(name.to_owned()));
                }
                (Some(old), _) if old.source() == Source::File => {
                    return Err(BrokerError::DefinedInFile(name.to_owned()));
                }
                (Some(_), Wish::Put(_)) => {}
                (Some(_), Wish::Remove(_)) => removed += 1,
                (None, Wish::Put(_)) => created += 1,
                (None, Wish::Remove(_)) => return Err(BrokerError::missing("subscription", name)),
            }
        }
        if created > 0 && self.len + created > self.limit {
            return Err(BrokerError::Limit {
                what: "subscriptions",
                limit: self.limit,
            });
        }
        self.len = self.len + created - removed;
        if self.changed.is_empty() {
            self.changed = own;
        } else {
            self.changed.extend(own);
        }
        Ok(created)
    }
}
