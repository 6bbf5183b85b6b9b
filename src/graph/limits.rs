//! What one pattern may take of one document, and how it ends when that is not enough.
//!
//! Every loop whose length depends on the data reports to a [`Meter`], so no pattern runs for
//! long without looking at the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// The bounds on one pattern over one document.
#[derive(Clone, Debug)]
pub struct Limits {
    /// The most memory for candidate lists, intervals and relations.
    pub bytes: usize,
    /// The longest that joining, and then one count or listing, may take together.
    pub time: Duration,
    /// Ends the work when it is set.
    pub cancel: Option<Arc<AtomicBool>>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            bytes: 512 << 20,
            time: Duration::from_secs(30),
            cancel: None,
        }
    }
}

/// Why a pattern has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GraphError {
    /// It passed [`Limits::bytes`].
    #[error(
        "the graph pattern needs more than its limit of {:.1} MiB on one document; \
         give its nodes narrower tests",
        *.0 as f64 / f64::from(1 << 20)
    )]
    Memory(usize),
    /// It passed [`Limits::time`].
    #[error(
        "the graph pattern ran past its time limit of {0:.1?} on one document; \
         give its nodes narrower tests, or return fewer of them"
    )]
    Time(Duration),
    /// [`Limits::cancel`] was set.
    #[error("the graph pattern was cancelled")]
    Cancelled,
    /// Its count does not fit in 64 bits.
    #[error("the graph pattern has 2^64 rows or more, too many to count; return fewer variables")]
    TooManyRows,
    /// The stored form is of another version, or cut short.
    #[error("the stored graph is damaged or of an unknown version")]
    Damaged,
}

impl GraphError {
    /// The name by which clients know it.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Memory(_) => "memory_limit",
            Self::Time(_) => "time_limit",
            Self::Cancelled => "cancelled",
            Self::TooManyRows => "too_many_rows",
            Self::Damaged => "damaged_index",
        }
    }
}

/// Steps of a few nanoseconds each between looks at the clock.
const STEPS_PER_CHECK: usize = 1 << 14;

/// Counts work and memory against [`Limits`].
#[derive(Clone, Debug)]
pub struct Meter {
    limits: Limits,
    /// Unset until the first check, so that small documents never read the clock.
    started: Option<Instant>,
    spent_before: Duration,
    steps: usize,
    bytes: usize,
}

impl Meter {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            started: None,
            spent_before: Duration::ZERO,
            steps: 0,
            bytes: 0,
        }
    }

    /// Notes some steps of work.
    #[inline]
    pub fn work(&mut self, steps: usize) -> Result<(), GraphError> {
        self.steps += steps;
        if self.steps < STEPS_PER_CHECK {
            return Ok(());
        }
        self.check()
    }

    #[cold]
    fn check(&mut self) -> Result<(), GraphError> {
        self.steps = 0;
        let cancel = self.limits.cancel.as_ref();
        if cancel.is_some_and(|cancel| cancel.load(Ordering::Relaxed)) {
            return Err(GraphError::Cancelled);
        }
        let started = self.started.get_or_insert_with(Instant::now);
        if self.spent_before + started.elapsed() >= self.limits.time {
            return Err(GraphError::Time(self.limits.time));
        }
        Ok(())
    }

    /// Notes memory that is about to be taken.
    #[inline]
    pub fn take(&mut self, bytes: usize) -> Result<(), GraphError> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes > self.limits.bytes {
            return Err(GraphError::Memory(self.limits.bytes));
        }
        Ok(())
    }

    /// Corrects the tally to the memory that is really held.
    pub fn hold(&mut self, bytes: usize) -> Result<(), GraphError> {
        self.bytes = 0;
        self.take(bytes)
    }

    /// The memory that is not taken.
    pub fn room(&self) -> usize {
        self.limits.bytes.saturating_sub(self.bytes)
    }

    /// Stops the clock until there is more work.
    pub fn pause(&mut self) {
        if let Some(started) = self.started.take() {
            self.spent_before += started.elapsed();
        }
    }

    /// A copy that allows no more than `time` from here on.
    pub fn hurried(&self, time: Duration) -> Self {
        let mut meter = self.clone();
        meter.limits.time = self.limits.time.min(self.spent_before + time);
        meter
    }
}
