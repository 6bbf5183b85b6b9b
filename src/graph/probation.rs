//! Keeps a pattern that runs out of time on every document from doing so at full length.
//!
//! Live matching is shared, so the time that one pattern wastes delays every subscriber. One that
//! has just used up its limit gets only a small part of it for a while. That is still enough for
//! documents on which it is easy.

use std::time::Instant;

use foldhash::HashMap;
use parking_lot::RwLock;

use super::limits::{GraphError, Limits};
use crate::query::pattern::Pattern;

/// Probation lasts this many times the limit that was used up.
const TERM: u32 = 50;
/// On probation, the limit is divided by this.
const RATION: u32 = 500;

/// The patterns that lately ran out of time. There are at most [`TERM`] for each thread.
#[derive(Debug, Default)]
pub struct Probation {
    until: RwLock<HashMap<Pattern, Instant>>,
}

impl Probation {
    /// Does some work on a pattern, under the limits that it has earned.
    pub fn run<T>(
        &self,
        pattern: &Pattern,
        mut limits: Limits,
        work: impl FnOnce(&Limits) -> Result<T, GraphError>,
    ) -> Result<T, GraphError> {
        let until = self.until.read().get(pattern).copied();
        if until.is_some_and(|until| Instant::now() < until) {
            limits.time /= RATION;
            return work(&limits);
        }
        let outcome = work(&limits);
        if let Err(GraphError::Time(time)) = outcome {
            let (now, mut all) = (Instant::now(), self.until.write());
            all.retain(|_, until| now < *until);
            all.insert(pattern.clone(), now + time * TERM);
        }
        outcome
    }
}
