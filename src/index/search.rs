//! A query compiled for the index: what segments can answer of it, and what they can only narrow.

use super::segment::{DocumentId, ElementId};
use super::twig::{self, PartKind, Twig};
use super::{Candidates, Hit, Method, Result, Searcher};
use crate::query::pattern::Pattern;
use crate::query::xpath::ast::Expr;
use crate::query::{KeywordQuery, Query};

/// How the index goes about a query. It holds nothing of any segment.
#[derive(Clone, Debug)]
pub enum Search {
    /// The result is that of these twigs together.
    Twigs(Vec<Twig>),
    /// Keywords, with the twigs of their `within`.
    Keywords(KeywordQuery, Option<Vec<Twig>>),
    /// A graph pattern, with the twigs of each variable.
    Graph(Pattern, Vec<Vec<Twig>>),
    /// Only a document in which this search finds something can match.
    Narrowed(Box<Search>),
    /// Any document can match.
    Scan,
}

/// What a segment knows of a query's result.
#[derive(Debug, PartialEq, Eq)]
pub enum Found<'s> {
    /// The result itself, in document order.
    Hits(Vec<Hit>),
    /// What a pattern is to be matched among, document by document.
    Candidates(&'s Pattern, Candidates),
    /// The documents that can match, in order.
    Documents(Vec<DocumentId>),
}

impl Search {
    /// Compiles a query.
    pub fn new(query: &Query) -> Self {
        match query {
            Query::XPath(expr) => Self::of_xpath(expr),
            Query::Keywords(query) => Self::of_keywords(query),
            Query::Graph(pattern) => Self::of_pattern(pattern),
        }
    }

    fn of_xpath(expr: &Expr) -> Self {
        let narrowed =
            || twig::needed(expr).map_or(Self::Scan, |twigs| Self::Twigs(twigs).narrowing());
        twig::exact(expr).map_or_else(narrowed, Self::Twigs)
    }

    fn of_pattern(pattern: &Pattern) -> Self {
        let tests = || pattern.variables().iter().map(|variable| &variable.test);
        let needed = || tests().map(twig::needed).collect::<Option<_>>();
        let graph = |variables| Self::Graph(pattern.clone(), variables);
        match tests().map(element_twigs).collect() {
            Some(variables) => graph(variables),
            None => needed().map_or(Self::Scan, |variables| graph(variables).narrowing()),
        }
    }

    fn of_keywords(query: &KeywordQuery) -> Self {
        let Some(within) = &query.within else {
            return Self::Keywords(query.clone(), None);
        };
        if let Some(twigs) = element_twigs(within) {
            return Self::Keywords(query.clone(), Some(twigs));
        }
        let terms = query.terms.clone();
        Self::Keywords(
            KeywordQuery {
                terms,
                excluded: Vec::new(),
                within: None,
            },
            None,
        )
        .narrowing()
    }

    /// The search that only picks the documents in which this one finds something.
    pub fn narrowing(self) -> Self {
        match self {
            Self::Narrowed(_) | Self::Scan => self,
            exact => Self::Narrowed(Box::new(exact)),
        }
    }

    /// Its kind, for a plan.
    pub fn method(&self) -> Method {
        match self {
            Self::Twigs(_) => Method::Twig,
            Self::Keywords(..) => Method::Keywords,
            Self::Graph(..) => Method::Graph,
            Self::Narrowed(_) => Method::Narrowed,
            Self::Scan => Method::Scan,
        }
    }
}

/// Twigs for the elements that an expression selects.
fn element_twigs(expr: &Expr) -> Option<Vec<Twig>> {
    let mut twigs = twig::exact(expr)?;
    twigs.retain(|twig| twig.select.kind == PartKind::Element);
    Some(twigs)
}

impl Searcher<'_> {
    /// Runs a search. It says nothing of documents that the segment left unindexed.
    pub fn find<'q>(&mut self, search: &'q Search) -> Result<Found<'q>> {
        let elements = match search {
            Search::Twigs(twigs) => return self.twig_hits(twigs).map(Found::Hits),
            Search::Narrowed(inner) => return self.find_documents(inner).map(Found::Documents),
            Search::Graph(pattern, variables) => {
                let lists = variables.iter().map(|twigs| self.union(twigs));
                return Ok(Found::Candidates(
                    pattern,
                    Candidates(lists.collect::<Result<_>>()?),
                ));
            }
            Search::Scan => {
                let all = (self.documents.start.0..self.documents.end.0).map(DocumentId);
                return Ok(Found::Documents(all.collect()));
            }
            Search::Keywords(query, None) => self.smallest(&query.terms, &query.excluded)?,
            Search::Keywords(query, Some(within)) => {
                self.holding(query, |this| this.union(within))?
            }
        };
        Ok(Found::Hits(elements.into_iter().map(Hit::from).collect()))
    }

    /// The documents in which a search can find something, in order.
    pub fn find_documents(&mut self, search: &Search) -> Result<Vec<DocumentId>> {
        Ok(match self.find(search)? {
            Found::Documents(documents) => documents,
            Found::Candidates(_, candidates) => candidates.documents(self.segment).collect(),
            Found::Hits(hits) => self
                .segment
                .documents
                .split(&hits)
                .map(|(document, _)| document)
                .collect(),
        })
    }

    /// The elements that any of the twigs selects, in order.
    fn union(&mut self, twigs: &[Twig]) -> Result<Vec<ElementId>> {
        let hits = self.twig_hits(twigs)?.into_iter();
        Ok(hits.map(Hit::owner).collect())
    }

    fn twig_hits(&mut self, twigs: &[Twig]) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        for twig in twigs {
            let elements = self.twig_elements(twig)?;
            self.select(&twig.select, &elements, &mut hits)?;
            hits.sort();
            hits.dedup();
        }
        Ok(hits)
    }
}
