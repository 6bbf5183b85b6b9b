//! The broker's Prometheus metrics.
//!
//! No label's value comes from a client. Figures for each stream are in the API instead, and a
//! lag here is the worst of all.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
    exponential_buckets,
};

use super::Broker;

/// How long a scrape waits for the log, which may be without a quorum.
const PATIENCE: Duration = Duration::from_secs(2);

/// Why a subscriber's connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseReason {
    /// The client closed it.
    Client,
    /// It broke.
    Lost,
    /// The client neither answered pings nor read.
    Silent,
    /// The client broke the WebSocket protocol.
    Protocol,
    /// The client sent a message past the limit.
    TooLarge,
    /// The broker is stopping.
    Shutdown,
}

impl CloseReason {
    const NAMES: [&str; 6] = [
        "client",
        "lost",
        "silent",
        "protocol",
        "too_large",
        "shutdown",
    ];

    /// Its name in metrics and close frames.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// What is counted as it happens.
pub(super) struct Metrics {
    registry: Registry,
    pub documents: IntCounter,
    pub bytes: IntCounter,
    pub duplicates: IntCounter,
    pub refusals: IntCounterVec,
    pub repairs: IntCounterVec,
    pub matches: IntCounter,
    pub match_failures: IntCounter,
    pub fell_behind: IntCounter,
    pub replay_parses: IntCounter,
    pub gaps: IntCounter,
    pub closed: IntCounterVec,
    pub publish_seconds: Histogram,
    pub delivery_seconds: Histogram,
    pub files_broken: IntGauge,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("twigwire".to_owned()), None)?;
        let counter = |name, help| registered(&registry, IntCounter::new(name, help)?);
        let counters = |name, help, label| {
            registered(
                &registry,
                IntCounterVec::new(Opts::new(name, help), &[label])?,
            )
        };
        let seconds = |name, help| {
            let buckets = exponential_buckets(0.000_25, 2.0, 16)?;
            let options = HistogramOpts::new(name, help).buckets(buckets);
            registered(&registry, Histogram::with_opts(options)?)
        };
        let broken = "1 while a subscription file has a fault and the last good set is in use.";
        let metrics = Self {
            documents: counter("documents_total", "Documents stored.")?,
            bytes: counter("document_bytes_total", "Bytes of XML stored.")?,
            duplicates: counter("duplicates_total", "Documents that were stored before.")?,
            refusals: counters(
                "refusals_total",
                "Failed publishes and skipped documents.",
                "code",
            )?,
            repairs: counters("repairs_total", "Slips repaired in published XML.", "kind")?,
            matches: counter("matches_total", "Match frames queued for subscribers.")?,
            match_failures: counter(
                "match_failures_total",
                "Queries that passed their work limit.",
            )?,
            fell_behind: counter(
                "fell_behind_total",
                "Times a subscriber fell back on the log.",
            )?,
            replay_parses: counter("replay_parses_total", "Documents parsed again for replay.")?,
            gaps: counter(
                "gaps_total",
                "Times a subscriber missed documents through retention.",
            )?,
            closed: counters(
                "subscriber_disconnects_total",
                "Subscriber connections ended.",
                "reason",
            )?,
            publish_seconds: seconds("publish_duration_seconds", "From parsed to durable.")?,
            delivery_seconds: seconds(
                "delivery_duration_seconds",
                "From durable to queued for subscribers.",
            )?,
            files_broken: registered(
                &registry,
                IntGauge::new("subscription_files_broken", broken)?,
            )?,
            registry: registry.clone(),
        };
        // A series that appears only with its first event hides that event from `rate`.
        for reason in CloseReason::NAMES {
            metrics.closed.with_label_values(&[reason]).reset();
        }
        for code in [
            "malformed_xml",
            "storage_full",
            "storage_unavailable",
            "storage_failed",
        ] {
            metrics.refusals.with_label_values(&[code]).reset();
        }
        metrics
            .repairs
            .with_label_values(&["bare_ampersand"])
            .reset();
        Ok(metrics)
    }
}

fn registered<M>(registry: &Registry, metric: M) -> prometheus::Result<M>
where
    M: Collector + Clone + 'static,
{
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

impl Broker {
    /// The current value of every metric.
    pub async fn metrics(&self) -> Vec<MetricFamily> {
        let mut families = self.metrics.registry.gather();
        let mut gauge = |name: &str, help: &str, value: u64| {
            if let Ok(gauge) = IntGauge::new(format!("twigwire_{name}"), help) {
                gauge.set(i64::try_from(value).unwrap_or(i64::MAX));
                families.extend(gauge.collect());
            }
        };
        let (usage, lag) = (self.log.usage(), self.topics.lag());
        gauge(
            "ready",
            "1 while the broker can take traffic.",
            self.readiness().is_ok().into(),
        );
        gauge(
            "subscriptions",
            "Registered subscriptions.",
            self.registry.read().len() as u64,
        );
        gauge(
            "subscribers",
            "Open subscribes.",
            self.topics.subscribers() as u64,
        );
        gauge(
            "subscribers_behind",
            "Subscribers reading from the log.",
            lag.behind,
        );
        gauge(
            "subscriber_lag_documents",
            "How far the slowest subscriber is behind.",
            lag.worst,
        );
        gauge(
            "in_flight_bytes",
            "Use of limits.bytes_in_flight.",
            self.intake.in_flight() as u64,
        );
        gauge(
            "delivery_buffer_bytes",
            "Frames waiting for subscribers.",
            self.backlog.bytes() as u64,
        );
        gauge("log_bytes", "Room that the log takes.", usage.used);
        if let Some(free) = usage.free {
            gauge("disk_free_bytes", "Room left on the log's disk.", free);
        }
        if let Ok(Ok((streams, lag, bytes))) = tokio::time::timeout(PATIENCE, self.indexes()).await
        {
            gauge("streams", "Streams.", streams);
            gauge("index_lag_documents", "The longest unindexed tail.", lag);
            gauge("index_bytes", "Room that the indexes take.", bytes);
        }
        if let Ok(Ok(consumers)) = tokio::time::timeout(PATIENCE, self.consumers()).await {
            let worst = consumers.iter().map(|consumer| consumer.lag).max();
            gauge(
                "consumer_lag_documents",
                "The largest lag of a consumer.",
                worst.unwrap_or(0),
            );
        }
        families
    }

    /// Counts the end of a subscriber's connection.
    pub fn count_close(&self, reason: CloseReason) {
        self.metrics
            .closed
            .with_label_values(&[reason.name()])
            .inc();
    }

    /// The number of streams, their worst index lag, and the size of their indexes.
    async fn indexes(&self) -> super::Result<(u64, u64, u64)> {
        let (streams, mut lag, mut bytes) = (self.log.streams().await?, 0, 0);
        for stream in &streams {
            let status = self.archive.status(stream).await;
            lag = lag.max(stream.bounds().last.0.saturating_sub(status.indexed_seq.0));
            bytes += status.index.bytes;
        }
        Ok((streams.len() as u64, lag, bytes))
    }
}
