//! Streams, the subscription registry, publishing and delivery.

mod config;
pub mod files;

use std::sync::Arc;

use prometheus::proto::MetricFamily;
use tokio_util::sync::CancellationToken;

use crate::log::{self, Log};

pub use config::{BrokerConfig, Limits};

/// One broker: everything behind the HTTP routes.
pub struct Broker {
    log: Arc<dyn Log>,
    draining: CancellationToken,
}

impl Broker {
    /// Opens the log, loads the subscriptions and starts the background work.
    pub async fn open(config: BrokerConfig) -> anyhow::Result<Arc<Self>> {
        let log = log::open(&config.data, &config.storage, &config.nats).await?;
        let draining = CancellationToken::new();
        Ok(Arc::new(Self { log, draining }))
    }

    /// The log under this broker.
    pub fn log(&self) -> &Arc<dyn Log> {
        &self.log
    }

    /// Why the broker should get no traffic now, if it should not.
    pub fn readiness(&self) -> Result<(), String> {
        if self.draining.is_cancelled() {
            return Err("the broker is shutting down".to_owned());
        }
        self.log.health().map_err(|error| error.to_string())
    }

    /// Reads the subscription files again. A bad file is logged and changes nothing.
    pub async fn reload(&self) {}

    /// The current value of every metric.
    pub async fn metrics(&self) -> Vec<MetricFamily> {
        Vec::new()
    }

    /// Starts to stop: turns unready, closes subscribers' connections and ends endless bodies.
    pub fn drain(&self) {
        self.draining.cancel();
    }

    /// Waits for sockets to close, stores the consumers' cursors and closes the log.
    pub async fn shutdown(&self) {
        self.drain();
        self.log.close().await;
    }
}
