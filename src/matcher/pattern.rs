//! Graph patterns on live documents: the matcher finds each variable's candidates, and
//! [`crate::graph`] joins them. A document's graph is built only once every variable has some.

use std::sync::Arc;
use std::time::Duration;

use super::labels::Labelled;
use super::names::Names;
use super::selector::{PartId, PartScratch, Parts};
use super::{Failure, Matcher};
use crate::graph::{DocumentGraph, Limits, Matches};
use crate::query::pattern::Pattern;
use crate::query::xpath::Budget;
use crate::query::xpath::ast::Expr;
use crate::xml::Document;

/// Joins are timed, not counted. This turns the work limit into a time: by default one second,
/// and more for a large document.
const NANOS_PER_STEP: u64 = 200;

/// What a pattern may take of a document under a work limit.
fn limits(work: u64, document: &Document) -> Limits {
    let steps = Budget::new(work, document).steps();
    Limits {
        time: Duration::from_nanos(steps.saturating_mul(NANOS_PER_STEP)),
        ..Limits::default()
    }
}

/// A pattern's rows on one document, still factored.
#[derive(Clone, Debug)]
pub struct Rows {
    /// The names of a row's elements.
    pub variables: Arc<[String]>,
    /// The rows.
    pub matches: Matches,
}

/// The XPath for each variable's candidates.
pub(super) fn tests(pattern: &Pattern) -> impl Iterator<Item = &Expr> {
    pattern.variables().iter().map(|variable| &variable.test)
}

#[derive(PartialEq, Eq, Hash)]
pub(super) struct CompiledPattern {
    pub pattern: Pattern,
    tests: Vec<PartId>,
    returned: Arc<[String]>,
}

impl CompiledPattern {
    pub fn new(pattern: Pattern, parts: &mut Parts, names: &mut Names) -> Self {
        let returned = pattern
            .returned()
            .iter()
            .map(|id| &pattern.variables()[id.index()]);
        Self {
            tests: tests(&pattern)
                .map(|test| parts.acquire(test, names))
                .collect(),
            returned: returned.map(|variable| variable.name.clone()).collect(),
            pattern,
        }
    }

    pub fn release(self, parts: &mut Parts, names: &mut Names) {
        for test in self.tests {
            parts.release(test, names);
        }
    }

    pub fn solve(
        &self,
        view: Labelled<'_>,
        graph: &DocumentGraph<'_>,
        matcher: &Matcher,
        scratch: &mut PartScratch,
    ) -> Result<Option<Rows>, Failure> {
        scratch.trim();
        let mut ranges = Vec::with_capacity(self.tests.len());
        for &test in &self.tests {
            match matcher.parts.select(test, view, matcher.work, scratch)? {
                none if none.is_empty() => return Ok(None),
                range => ranges.push(range),
            }
        }
        let candidates: Vec<_> = ranges
            .into_iter()
            .map(|range| &scratch.elements[range])
            .collect();
        let graph = graph.for_pattern(&self.pattern);
        let solve = |limits: &Limits| {
            let matches = graph.solve(&self.pattern, &candidates, limits)?;
            Ok((!matches.is_empty()?).then_some(matches))
        };
        let matches = match &matcher.graph_limits {
            Some(limits) => solve(limits)?,
            None => {
                let limits = limits(matcher.work, view.document);
                matcher.probation.run(&self.pattern, limits, solve)?
            }
        };
        let variables = Arc::clone(&self.returned);
        Ok(matches.map(|matches| Rows { variables, matches }))
    }
}
