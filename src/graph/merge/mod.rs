//! The merge: from one relation for each edge to rows, or to their number.
//!
//! Rows are made as they are asked for and never kept. Their order depends only on the graph,
//! the pattern and the candidates, so a listing can be resumed by skipping.

mod core;
mod link;
mod schedule;
mod walk;

use std::ops::ControlFlow;
use std::time::Duration;

pub use link::Link;

use self::core::Core;
use super::explain::{Explanation, Trace};
use super::join::List;
use super::limits::{GraphError, Meter};
use super::lists::Set;
use crate::query::pattern::{Pattern, VarId};
use crate::xml::NodeId;
use schedule::{schedule, schedule_witness};
use walk::Walk;

/// How long an explanation may spend counting the rows of the merge.
const EXPLAIN_TIME: Duration = Duration::from_secs(1);

/// All the rows of one pattern on one document, factored.
#[derive(Clone, Debug)]
pub struct Matches {
    lists: Vec<List>,
    links: Vec<Link>,
    returned: Vec<VarId>,
    trace: Trace,
    /// As the joins left it. Each count or listing goes on from a copy.
    meter: Meter,
}

impl Matches {
    pub(super) fn new(
        lists: Vec<List>,
        links: Vec<Link>,
        returned: Vec<VarId>,
        trace: Trace,
        meter: Meter,
    ) -> Self {
        Self {
            lists,
            links,
            returned,
            trace,
            meter,
        }
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> Result<bool, GraphError> {
        Ok(self.count(Some(1))? == 0)
    }

    /// How many rows there are, or `limit` if that is less. Products are multiplied, not listed.
    pub fn count(&self, limit: Option<u64>) -> Result<u64, GraphError> {
        self.count_within(limit, self.meter.clone())
    }

    /// Hands each distinct row to `sink`, in the order of `RETURN`, until it breaks. The first
    /// `skip` rows are passed over, mostly without being made.
    pub fn for_each(
        &self,
        skip: u64,
        mut sink: impl FnMut(&[NodeId]) -> ControlFlow<()>,
    ) -> Result<(), GraphError> {
        if self.lacks_candidates() {
            return Ok(());
        }
        let mut meter = self.meter.clone();
        let core = Core::new(self, &mut meter)?;
        // A group with no binding would otherwise be searched again for every row of the others.
        let mut listed = core.variables;
        if core.groups(core.variables).nth(1).is_some() {
            for group in core.groups(core.variables) {
                if count_group(&core, group, 1, &mut meter)? == 0 {
                    return Ok(());
                }
                if core.hidden().includes(group) {
                    listed = listed - group;
                }
            }
        }
        let levels = schedule(&core, listed, None);
        Walk::new(&core, &mut meter).list(&levels, skip, &mut sink)
    }

    /// The plan that was run, with estimated and actual rows.
    pub fn explain(&self, pattern: &Pattern) -> Explanation {
        let rows = self.count_within(None, self.meter.hurried(EXPLAIN_TIME));
        self.trace.explain(pattern, rows.ok())
    }

    fn lacks_candidates(&self) -> bool {
        self.lists.iter().any(|list| list.is_empty())
    }

    fn count_within(&self, limit: Option<u64>, mut meter: Meter) -> Result<u64, GraphError> {
        if self.lacks_candidates() {
            return Ok(0);
        }
        let mut core = Core::new(self, &mut meter)?;
        core.fold(&mut meter)?;
        let enough = limit.unwrap_or(u64::MAX);
        let mut product = 1u64;
        for group in core.groups(core.variables) {
            product = product.saturating_mul(count_group(&core, group, enough, &mut meter)?);
            if product == 0 {
                break;
            }
        }
        match limit {
            None if product == u64::MAX => Err(GraphError::TooManyRows),
            _ => Ok(product.min(enough)),
        }
    }
}

/// The rows of some variables that touch no others, or at least `enough` of them.
fn count_group(core: &Core, group: Set, enough: u64, meter: &mut Meter) -> Result<u64, GraphError> {
    let mut walk = Walk::new(core, meter);
    if core.hidden().includes(group) {
        let levels = schedule_witness(core, group, Set::EMPTY);
        return walk.exists(&levels).map(u64::from);
    }
    let twins = core.twins(group);
    let one_twin: Set = twins.first().into_iter().collect();
    let levels = schedule(core, group - (twins - one_twin), twins.first());
    walk.count(&levels, twins.len().max(1) as u64, enough)
}
