//! Opening a broker, its background work, and stopping it.
//!
//! It stops in stages, so that whatever was acknowledged is also delivered: new publishes are
//! refused, those under way end or are cut short, and only then do subscribers' connections close.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::RwLock;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::delivery::{Backlog, Cache};
use super::error::{BrokerError, Result};
use super::metrics::Metrics;
use super::pool::Pool;
use super::publish::Intake;
use super::registry::{Entry, Registry};
use super::settings::Rules;
use super::{Broker, BrokerConfig};
use crate::archive::Archive;
use crate::log::{self, Log, Table};

/// How often retention is applied and the subscription files are looked at.
const TICK: Duration = Duration::from_millis(500);
/// How long a stage of stopping waits for the one before.
const GRACE: Duration = Duration::from_secs(2);
/// They mostly wait, so their number does not follow the cores.
const EDITORS: usize = 4;

/// The stages of stopping, in order.
#[derive(Default)]
pub(super) struct Stages {
    /// No publish may begin.
    pub draining: CancellationToken,
    /// Bodies that are still open end here.
    pub cutting: CancellationToken,
    closing: CancellationToken,
    stopped: CancellationToken,
    /// Those that have not been answered.
    pub publishes: TaskTracker,
}

impl Broker {
    /// Opens the log, loads the subscriptions and starts the background work.
    pub async fn open(config: BrokerConfig) -> anyhow::Result<Arc<Self>> {
        let log = log::open(&config.data, &config.storage, &config.nats).await?;
        let workers = Pool::new("live", config.limits.threads)?;
        let archive = Archive::open(
            config.data.join("index"),
            Arc::clone(&log),
            config.history.clone(),
            workers.waiting(),
        );
        let archive = archive.await.context("cannot open the indexes")?;
        let limits = &config.limits;
        let broker = Arc::new(Self {
            registry: RwLock::new(load_registry(&*log).await?),
            log,
            archive,
            metrics: Metrics::new()?,
            control: Default::default(),
            requests: Default::default(),
            last_commit: Default::default(),
            stamps: Default::default(),
            rules: Default::default(),
            plain_rules: Arc::new(Rules::plain(config.input)),
            cursors: Default::default(),
            intake: Intake::new(limits.bytes_in_flight),
            topics: Default::default(),
            backlog: Arc::new(Backlog::new(limits.delivery_buffer_bytes)),
            cache: Cache::new(limits.replay_cache_bytes),
            workers,
            replayers: Pool::new("replay", limits.threads)?,
            editors: Pool::new("edit", EDITORS)?,
            runtime: tokio::runtime::Handle::current(),
            tasks: TaskTracker::new(),
            stages: Stages::default(),
            config,
        });
        if let Err(error) = broker.load().await {
            broker.shutdown().await;
            return Err(error);
        }
        let stopped = broker.stages.stopped.clone();
        tokio::spawn(stopped.run_until_cancelled_owned(Arc::clone(&broker).work()));
        Ok(broker)
    }

    /// Why the broker should get no traffic now, if it should not.
    pub fn readiness(&self) -> Result<(), String> {
        if self.stages.draining.is_cancelled() {
            return Err(BrokerError::Draining.to_string());
        }
        self.log.health().map_err(|error| error.to_string())
    }

    /// Starts to stop: turns unready, ends endless bodies and closes subscribers' connections.
    pub fn drain(self: &Arc<Self>) {
        self.stages.draining.cancel();
        self.stages.publishes.close();
        let broker = Arc::clone(self);
        self.tasks.spawn(async move {
            let stages = &broker.stages;
            for stage in [&stages.cutting, &stages.closing] {
                let _ = timeout(GRACE, stages.publishes.wait()).await;
                stage.cancel();
            }
        });
    }

    /// Waits until subscribers' connections are to be closed.
    pub async fn closing(&self) {
        self.stages.closing.cancelled().await;
    }

    /// Runs a connection that has left the HTTP server's care. [`Self::shutdown`] waits for it.
    pub fn spawn(&self, connection: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(connection);
    }

    /// Waits for connections to close, stores the consumers' cursors and closes the log.
    pub async fn shutdown(self: &Arc<Self>) {
        self.drain();
        self.tasks.close();
        let _ = timeout(4 * GRACE, self.tasks.wait()).await;
        self.stages.stopped.cancel();
        if !matches!(timeout(GRACE, self.save_cursors()).await, Ok(Ok(()))) {
            tracing::warn!("the last acknowledgements were not stored, so some frames will repeat");
        }
        self.archive.close().await;
        self.log.close().await;
    }

    async fn load(self: &Arc<Self>) -> anyhow::Result<()> {
        let mut result = Ok(());
        let mut visit = |stream: &str, stored: &[u8]| {
            result = result
                .clone()
                .and_then(|()| self.adopt_settings(stream, Some(stored)));
        };
        self.log.scan(Table::Settings, "", &mut visit).await?;
        result?;
        // Listing them counts them.
        self.consumers().await?;
        self.load_files().await
    }

    async fn work(self: Arc<Self>) {
        let cluster = async {
            loop {
                self.log.changed().await;
                if let Err(error) = self.adopt_changes().await {
                    tracing::error!(%error, "other brokers' changes were not applied");
                }
            }
        };
        let tidy = async || {
            self.intake.tidy();
            self.cache.tidy();
        };
        tokio::join!(
            cluster,
            self.keep_saving_cursors(),
            every_tick(tidy),
            every_tick(|| self.trim_streams()),
            every_tick(|| self.reload_if_changed()),
        );
    }
}

async fn every_tick<F: Future>(work: impl Fn() -> F) {
    loop {
        sleep(TICK).await;
        work().await;
    }
}

async fn load_registry(log: &dyn Log) -> Result<Registry> {
    let (mut entries, mut fault) = (Vec::new(), None);
    let mut visit = |name: &str, stored: &[u8]| match Entry::restore(name, stored) {
        Ok(entry) => entries.push(entry),
        Err(error) => fault = Some(error),
    };
    log.scan(Table::Subscriptions, "", &mut visit).await?;
    fault.map_or_else(|| Ok(Registry::new(entries)), Err)
}
