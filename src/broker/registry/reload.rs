//! Keeps the registry equal to the subscription files.
//!
//! The files are read as a whole: a fault in any of them leaves the last good set in place.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashSet;

use super::changes::Wish;
use super::{Entry, Registry, Source};
use crate::broker::error::{BrokerError, Result};
use crate::broker::{Broker, files};

/// The files as they were when last read, to notice a change by.
pub type Stamps = Vec<(PathBuf, Option<(SystemTime, u64)>)>;

impl Broker {
    /// Reads the subscription files again. A bad file is logged and changes nothing.
    pub async fn reload(self: &Arc<Self>) {
        *self.stamps.lock().await = None;
        self.reload_if_changed().await;
    }

    pub(in crate::broker) async fn reload_if_changed(self: &Arc<Self>) {
        if let Err(error) = self.load_files().await {
            self.metrics.files_broken.set(1);
            tracing::error!("the subscription files were not reloaded: {error:#}");
        }
    }

    pub(in crate::broker) async fn load_files(self: &Arc<Self>) -> anyhow::Result<()> {
        let Some(path) = self.config.subscriptions.clone() else {
            return Ok(());
        };
        let mut known = self.stamps.lock().await;
        let stamped = path.clone();
        let now = Some(self.blocking(move |_| stamps(&stamped)).await?);
        if *known == now {
            return Ok(());
        }
        *known = now;
        let entries = self
            .blocking(move |broker| broker.read_files(&path))
            .await??;
        let count = entries.len();
        let _control = self.control.lock().await;
        self.blocking(move |broker| {
            let wishes = broker.differences(entries)?;
            broker.reroute(&broker.enter(&wishes, Registry::set_from_file));
            Result::<()>::Ok(())
        })
        .await??;
        self.metrics.files_broken.set(0);
        tracing::info!(count, "read the subscription files");
        Ok(())
    }

    /// Sorted by name.
    fn read_files(&self, path: &Path) -> Result<Vec<Entry>, files::FileError> {
        let (mut entries, mut names) = (Vec::new(), HashSet::default());
        files::read(path, |subscription| {
            entries.push(Entry::new(&subscription, Source::File, &self.config.query)?);
            match names.replace(subscription.name) {
                Some(name) => Err(anyhow::anyhow!("subscription {name:?} is defined twice")),
                None => Ok(()),
            }
        })?;
        entries.sort_unstable();
        Ok(entries)
    }

    fn differences(&self, wanted: Vec<Entry>) -> Result<Vec<Wish>> {
        let registry = self.registry.read();
        let is_wanted = |name| {
            wanted
                .binary_search_by(|entry| entry.name().cmp(name))
                .is_ok()
        };
        let gone = (registry.entries.iter())
            .filter(|entry| entry.source() == Source::File && !is_wanted(entry.name()))
            .map(|entry| Wish::Remove(entry.name().to_owned()));
        let mut wishes: Vec<_> = gone.collect();
        let mut len = registry.len() - wishes.len();
        for entry in wanted {
            let old = registry.get(entry.name());
            len += usize::from(old.is_none());
            if old != Some(&entry) {
                wishes.push(Wish::Put(entry));
            }
        }
        let limit = self.config.limits.subscriptions;
        if len > limit.max(registry.len()) {
            return Err(BrokerError::Limit {
                what: "subscriptions",
                limit,
            });
        }
        Ok(wishes)
    }
}

fn stamps(path: &Path) -> Stamps {
    let stamp = |file: PathBuf| {
        let facts = file
            .metadata()
            .and_then(|facts| Ok((facts.modified()?, facts.len())));
        (file, facts.ok())
    };
    files::list(path)
        .unwrap_or_default()
        .into_iter()
        .map(stamp)
        .collect()
}
