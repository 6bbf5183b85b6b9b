//! Creating, describing and deleting streams, their settings, and retention.
//!
//! A stream appears, goes and changes its settings only under the broker's control lock, so its
//! topic always follows the stream that stands in the log.

use std::sync::Arc;

use bytes::Bytes;

use super::error::{BrokerError, Result};
use super::settings::{Rules, StreamSettings};
use super::{Broker, check_name, versioned};
use crate::log::{Edit, LogError, Retention, Seq, Stream, Table};
use crate::query::QueryLimits;
use crate::xml::Stored;

impl Broker {
    /// The stream of that name, with everything acknowledged so far.
    pub async fn stream(self: &Arc<Self>, name: &str) -> Result<Stream> {
        check_name("stream", name)?;
        self.catch_up_with_cluster().await?;
        let missing = || BrokerError::missing("stream", name);
        let stream = self.log.stream(name).await?.ok_or_else(missing)?;
        match stream.refresh().await {
            Err(LogError::Deleted(_)) => Err(missing()),
            refreshed => Ok(refreshed.map(|_| stream)?),
        }
    }

    /// Every stream, by name.
    pub async fn streams(self: &Arc<Self>) -> Result<Vec<Stream>> {
        self.catch_up_with_cluster().await?;
        Ok(self.log.streams().await?)
    }

    /// A stream's settings.
    pub fn settings(&self, stream: &str) -> StreamSettings {
        self.rules(stream).settings.clone()
    }

    /// Replaces a stream's settings, and creates the stream if there is none.
    pub async fn configure(
        self: &Arc<Self>,
        name: &str,
        settings: StreamSettings,
    ) -> Result<Stream> {
        check_name("stream", name)?;
        let (input, query) = (self.config.input, self.config.query);
        let rules = self
            .workers
            .run(move || Rules::new(settings, input, &query))
            .await??;
        let (broker, name) = (Arc::clone(self), name.to_owned());
        self.controlled(async move {
            let stream = broker.create_stream(&name).await?;
            broker.write_settings(&name, Some(&rules.settings)).await?;
            broker.rules.write().insert(name, Arc::new(rules));
            Ok(stream)
        })
        .await
    }

    /// Deletes a stream with its documents and settings. Subscriptions and subscribers stay.
    pub async fn delete_stream(self: &Arc<Self>, name: &str) -> Result<()> {
        check_name("stream", name)?;
        let (broker, name) = (Arc::clone(self), name.to_owned());
        self.controlled(async move {
            let existed = broker.log.delete(&name).await?;
            broker.bind_topic(&name, None);
            if existed || broker.rules.read().contains_key(&name) {
                broker.write_settings(&name, None).await?;
                broker.rules.write().remove(&name);
            }
            existed
                .then_some(())
                .ok_or_else(|| BrokerError::missing("stream", &name))
        })
        .await
    }

    /// A document as it was published, where that was kept, else as it was matched.
    pub async fn document(self: &Arc<Self>, stream: &str, seq: Seq) -> Result<Bytes> {
        let records = self.stream(stream).await?.read(seq, 1).await?;
        let missing = || BrokerError::NotFound(format!("document {seq} in stream {stream:?}"));
        let record = records.into_iter().find(|record| record.seq == seq);
        let data = record.ok_or_else(missing)?.data;
        let original = move || Stored::new(&data).map(|stored| stored.original().into_owned());
        Ok(self.replayers.run(original).await??.into())
    }

    pub(super) fn rules(&self, stream: &str) -> Arc<Rules> {
        Arc::clone(self.rules.read().get(stream).unwrap_or(&self.plain_rules))
    }

    /// The stream to append to, created if need be.
    pub(super) async fn stream_for_append(self: &Arc<Self>, name: &str) -> Result<Stream> {
        match self.log.stream(name).await? {
            Some(stream) if !stream.bounds().deleted => Ok(stream),
            _ => {
                let _control = self.control.lock().await;
                self.create_stream(name).await
            }
        }
    }

    /// Takes in settings that were stored earlier, or by another broker.
    pub(super) fn adopt_settings(&self, stream: &str, stored: Option<&[u8]>) -> Result<()> {
        let Some(stored) = stored else {
            self.rules.write().remove(stream);
            return Ok(());
        };
        let unreadable = || BrokerError::unreadable("settings of stream", stream);
        let settings = versioned::decode(stored).ok_or_else(unreadable)?;
        let rules = Rules::new(settings, self.config.input, &QueryLimits::WIDEST)?;
        self.rules
            .write()
            .insert(stream.to_owned(), Arc::new(rules));
        Ok(())
    }

    /// Removes what has outlived its stream's retention.
    pub(super) async fn trim_streams(&self) {
        let bounded: Vec<_> = (self.rules.read().iter())
            .filter(|(_, rules)| rules.retention != Retention::default())
            .map(|(name, _)| name.clone())
            .collect();
        for name in bounded {
            if let Ok(Some(stream)) = self.log.stream(&name).await
                && let Err(error) = stream.trim(self.rules(&name).retention).await
            {
                tracing::warn!(stream = name, %error, "retention failed");
            }
        }
    }

    /// The caller holds the control lock.
    async fn create_stream(self: &Arc<Self>, name: &str) -> Result<Stream> {
        let limit = self.config.limits.streams;
        if self.log.stream(name).await?.is_none() && self.log.streams().await?.len() >= limit {
            return Err(BrokerError::Limit {
                what: "streams",
                limit,
            });
        }
        let stream = self.log.create(name).await?;
        self.bind_topic(name, Some(Arc::clone(&stream)));
        Ok(stream)
    }

    async fn write_settings(&self, name: &str, settings: Option<&StreamSettings>) -> Result<()> {
        let (key, value) = (name.to_owned(), settings.map(versioned::encode));
        Ok(self
            .log
            .write(vec![Edit {
                table: Table::Settings,
                key,
                value,
            }])
            .await?)
    }
}
