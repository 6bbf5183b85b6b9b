//! What each contender is given, and what it must find.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use twigwire::{Filter, Query};

/// For each document and query that meet, both numbered from 0: how many nodes match.
pub type Matches = BTreeMap<(usize, usize), usize>;

#[derive(Clone)]
pub struct Task<'a> {
    /// For files that the run needs.
    pub folder: &'a Path,
    pub documents: Vec<&'a str>,
    pub queries: Vec<&'a str>,
}

pub struct Outcome {
    pub seconds: f64,
    pub matches: Matches,
    /// False for a peer that only says whether a document matches.
    pub counts_nodes: bool,
}

impl Task<'_> {
    pub fn first(&self, documents: usize, queries: usize) -> Self {
        Self {
            folder: self.folder,
            documents: self.documents.iter().take(documents).copied().collect(),
            queries: self.queries.iter().take(queries).copied().collect(),
        }
    }

    /// Keeps `count` usable queries, up to a tenth of them ones that match, so that agreeing on
    /// the sample says something.
    pub fn with_likely_queries(mut self, count: usize, usable: fn(&str) -> bool) -> Result<Self> {
        self.queries.retain(|query| usable(query));
        let matching: BTreeSet<_> = self.expected()?.keys().map(|pair| pair.1).collect();
        let others = (0..self.queries.len()).filter(|query| !matching.contains(query));
        let chosen = matching
            .iter()
            .copied()
            .take(count / 10)
            .chain(others)
            .take(count);
        self.queries = chosen.map(|query| self.queries[query]).collect();
        Ok(self)
    }

    pub fn write(&self, name: &str, content: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        std::fs::write(&path, content)?;
        Ok(path)
    }

    /// One a line, in a file named after their number.
    pub fn write_documents(&self) -> Result<PathBuf> {
        self.write(
            &format!("{}.xml", self.documents.len()),
            &self.documents.join("\n"),
        )
    }

    pub fn write_queries(&self) -> Result<PathBuf> {
        self.write("queries.txt", &self.queries.join("\n"))
    }

    /// What Twigwire's library finds.
    pub fn expected(&self) -> Result<Matches> {
        let mut filter = Filter::new();
        for (number, query) in self.queries.iter().enumerate() {
            filter.insert(&number.to_string(), &Query::xpath(query))?;
        }
        let mut matches = Matches::new();
        filter.run(self.documents.concat().as_bytes(), |hit| {
            let query = hit.name().parse().unwrap_or(usize::MAX);
            *matches.entry((hit.seq() as usize - 1, query)).or_default() += 1;
        })?;
        Ok(matches)
    }
}

impl Outcome {
    /// From lines of a document, a query and a count.
    pub fn from_lines<'t>(seconds: f64, lines: impl Iterator<Item = &'t str>) -> Result<Self> {
        let mut matches = Matches::new();
        for line in lines {
            let numbers: Vec<usize> = line.split(' ').map(str::parse).collect::<Result<_, _>>()?;
            let [document, query, count] =
                numbers.try_into().ok().context("expected three numbers")?;
            *matches.entry((document, query)).or_default() += count;
        }
        Ok(Self {
            seconds,
            matches,
            counts_nodes: true,
        })
    }

    pub fn agree_with(&self, expected: &Matches) -> Result<()> {
        let agrees = self.matches.keys().eq(expected.keys())
            && (!self.counts_nodes || self.matches == *expected);
        ensure!(
            agrees,
            "the matches differ: {} pairs, where {} were expected",
            self.matches.len(),
            expected.len()
        );
        Ok(())
    }
}
