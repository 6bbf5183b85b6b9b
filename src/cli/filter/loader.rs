//! Fills `filter`'s roster from subscription files.
//!
//! Parsing a query and entering it cost about the same, so a second thread parses ahead.

use std::path::Path;
use std::sync::mpsc;

use anyhow::{Context, anyhow, ensure};

use crate::broker::files;
use crate::cli::output::caret;
use crate::matcher::{Deliver, Roster, Subscription, check_name};
use crate::query::{Query, QueryLimits};

/// Subscriptions that pass between the threads at a time.
const BATCH: usize = 256;

type Parsed = (String, Query, Deliver);

/// What the flags say of every subscription.
pub struct Loader<'a> {
    pub limits: QueryLimits,
    /// Prefixes for those that do not bind them themselves.
    pub ns: &'a [(String, String)],
    pub deliver: Option<Deliver>,
}

impl Loader<'_> {
    pub fn load(&self, path: &Path, roster: &mut Roster) -> anyhow::Result<()> {
        let (send, batches) = mpsc::sync_channel(4);
        // Batches go back to be freed by the thread that made them, which is much cheaper.
        let (give_back, used) = mpsc::channel();
        std::thread::scope(|scope| {
            let parser = scope.spawn(move || self.parse_all(path, &send, &used));
            for batch in batches {
                for (name, query, deliver) in &batch {
                    let replaced = roster.insert(name, query, *deliver);
                    ensure!(
                        !replaced,
                        "{}: two subscriptions are named {name}",
                        path.display()
                    );
                }
                drop(give_back.send(batch));
            }
            parser
                .join()
                .ok()
                .context("reading the subscriptions failed")?
        })
    }

    fn parse_all(
        &self,
        path: &Path,
        send: &mpsc::SyncSender<Vec<Parsed>>,
        used: &mpsc::Receiver<Vec<Parsed>>,
    ) -> anyhow::Result<()> {
        let mut batch = Vec::new();
        files::read(path, |subscription| {
            batch.push(self.parse(subscription)?);
            if batch.len() == BATCH {
                send.send(std::mem::replace(
                    &mut batch,
                    used.try_recv().unwrap_or_default(),
                ))?;
                batch.clear();
            }
            anyhow::Ok(())
        })?;
        Ok(send.send(batch)?)
    }

    fn parse(&self, subscription: Subscription) -> anyhow::Result<Parsed> {
        let Subscription {
            name,
            query: mut spec,
            deliver,
            ..
        } = subscription;
        check_name("subscription", &name).map_err(anyhow::Error::msg)?;
        for (prefix, uri) in self.ns {
            spec.ns.entry(prefix.clone()).or_insert_with(|| uri.clone());
        }
        let query =
            Query::parse(&spec, &self.limits).map_err(|error| match spec.text_of(&error) {
                Some(text) => anyhow!("{name}: {error}\n{}", caret(text, error.line, error.column)),
                None => anyhow!("{name}: {error}"),
            })?;
        Ok((name, query, self.deliver.unwrap_or(deliver)))
    }
}
