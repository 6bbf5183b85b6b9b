//! Streams, the subscription registry, publishing and delivery.
//!
//! A body is parsed once ([`publish`]), made durable and numbered by the log, and then matched for
//! whoever is subscribed ([`delivery`]). Nothing is answered or delivered before it is durable.

mod config;
mod consumers;
mod delivery;
mod documents;
mod error;
pub mod files;
mod life;
mod metrics;
mod pool;
mod publish;
mod registry;
mod settings;
mod streams;
mod trial;
mod units;
mod versioned;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use tokio_util::task::TaskTracker;

use crate::archive::Archive;
use crate::log::Log;
use crate::query::QueryLimits;
pub use config::{BrokerConfig, Limits};
use consumers::Consumers;
pub use delivery::{Attachment, Outbox, Selector, Start, Subscribe, Tag};
use delivery::{Backlog, Cache, Topics};
use documents::{BATCH_BYTES, LARGE_DOCUMENT, Numbered, READ_BYTES, take_document, weight};
pub use error::BrokerError;
use error::Result;
use life::Stages;
pub use metrics::CloseReason;
use metrics::Metrics;
use pool::Pool;
use publish::Intake;
pub use publish::{Attempt, Begun, PublishOptions, Report, Whole};
pub use registry::{Authority, Described, Entry, Source};
use registry::{Registry, Request, Stamps};
use settings::Rules;
pub use settings::StreamSettings;
pub use units::parse_bytes;

/// One broker: everything behind the HTTP routes.
pub struct Broker {
    config: BrokerConfig,
    log: Arc<dyn Log>,
    archive: Archive,
    metrics: Metrics,

    /// Held to create or delete a stream, and from storing metadata to entering it in memory.
    control: Arc<tokio::sync::Mutex<()>>,
    registry: RwLock<Registry>,
    /// Changes of subscriptions that wait for the next commit.
    requests: Mutex<Vec<Request>>,
    /// How many of them the last commit served.
    last_commit: AtomicUsize,
    stamps: tokio::sync::Mutex<Option<Stamps>>,
    rules: RwLock<HashMap<String, Arc<Rules>>>,
    plain_rules: Arc<Rules>,
    cursors: Consumers,

    intake: Intake,
    topics: Topics,
    backlog: Arc<Backlog>,
    cache: Cache,

    /// Parse and match live documents.
    workers: Pool,
    /// Do the same for the past, and other work that a client has asked for.
    replayers: Pool,
    /// Change the registry and the matchers, for which they may have to wait.
    editors: Pool,
    runtime: tokio::runtime::Handle,
    /// What must end before the log closes.
    tasks: TaskTracker,
    stages: Stages,
}

impl Broker {
    /// The indexes over the log.
    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// The bounds on memory and on counts.
    pub fn limits(&self) -> &Limits {
        &self.config.limits
    }

    /// The bounds on one query.
    pub fn query_limits(&self) -> &QueryLimits {
        &self.config.query
    }

    /// Runs work that is too long for tokio's threads, apart from the live documents.
    pub fn compute<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        self.replayers.run(work)
    }

    /// Runs work that may wait for the registry's or a matcher's lock.
    fn blocking<T, F>(self: &Arc<Self>, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&Self) -> T + Send + 'static,
    {
        let broker = Arc::clone(self);
        self.editors.run(move || work(&broker))
    }

    /// Runs work under the control lock, and to its end even if the caller goes away.
    async fn controlled<T, F>(self: &Arc<Self>, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let broker = Arc::clone(self);
        let task = self.tasks.spawn(async move {
            let _control = broker.control.lock().await;
            work.await
        });
        task.await?
    }
}

/// Refuses what cannot be the name of a `what`, such as "stream".
pub fn check_name(what: &str, name: &str) -> Result<()> {
    crate::matcher::check_name(what, name).map_err(|cause| BrokerError::invalid("bad_name", cause))
}
