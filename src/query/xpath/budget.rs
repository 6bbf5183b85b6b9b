//! The work that one query may spend on one document.

use crate::xml::Document;

/// Steps that each node of a document adds to the limit, so that linear queries always finish.
const STEPS_PER_NODE: u64 = 64;
/// Reading or copying this many bytes counts as a step.
const BYTES_PER_STEP: usize = 8;

/// A query ran past its work limit on a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the query needs more than its work limit of {steps} steps on this document (setting max-query-work)"
)]
pub struct TooCostly {
    /// The limit for that document.
    pub steps: u64,
}

/// Counts steps down. A step is one node visited or one subexpression evaluated.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    steps: u64,
    left: u64,
}

impl Budget {
    /// Allows `work` steps, and some more for each node of the document.
    pub fn new(work: u64, document: &Document) -> Self {
        let bytes = document.xml().len() / BYTES_PER_STEP;
        let size = document.elements().len() + document.leaves().len() + bytes / 8;
        let steps = work.saturating_add(size as u64 * STEPS_PER_NODE);
        Self { steps, left: steps }
    }

    /// All the steps that it allows.
    pub fn steps(self) -> u64 {
        self.steps
    }

    #[inline]
    pub(super) fn spend(&mut self, steps: usize) -> Result<(), TooCostly> {
        let left = self.left.checked_sub(steps as u64);
        self.left = left.ok_or(TooCostly { steps: self.steps })?;
        Ok(())
    }

    #[inline]
    pub(super) fn read(&mut self, text: &str) -> Result<(), TooCostly> {
        self.spend(1 + text.len() / BYTES_PER_STEP)
    }
}
