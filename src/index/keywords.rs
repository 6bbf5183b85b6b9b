//! Keyword queries from the word postings.
//!
//! Each term becomes the sorted elements whose own text has it. An element holds a term when one
//! of those lies in its region, so the smallest elements that hold all are found by climbing from
//! the occurrences of the rarest term.

use super::segment::ElementId;
use super::store::gallop;
use super::{Result, Searcher};
use crate::query::KeywordQuery;
use crate::query::keywords::Phrase;

/// The elements whose own text has a term.
struct Occurrences(Vec<ElementId>);

impl Occurrences {
    fn any_in(&self, start: ElementId, end: ElementId) -> bool {
        let next = self
            .0
            .get(self.0.partition_point(|&element| element < start));
        next.is_some_and(|&next| next < end)
    }
}

impl Searcher<'_> {
    /// The smallest elements that hold every term, in documents without the `excluded`.
    pub(super) fn smallest(
        &mut self,
        terms: &[Vec<Phrase>],
        excluded: &[Phrase],
    ) -> Result<Vec<ElementId>> {
        let (nodes, documents) = (&self.segment.nodes, &self.segment.documents);
        let Some(terms) = self.all_terms(terms)? else {
            return Ok(Vec::new());
        };
        let mut found: Vec<ElementId> = Vec::new();
        for &start in terms.first().map_or(&[][..], |rarest| &rarest.0) {
            let mut lineage = nodes.lineage(start).peekable();
            for term in &terms[1..] {
                // The nearest occurrence on either side decides how far up the term is met.
                let at = term.0.partition_point(|&element| element < start);
                let (before, after) = (term.0[..at].last(), term.0.get(at));
                let lacks = |&up: &ElementId| {
                    before < Some(&up) && after.is_none_or(|&after| after >= nodes.end(up))
                };
                while lineage.next_if(lacks).is_some() {}
            }
            self.pace(terms.len())?;
            // Occurrences come in order, so this lies above, inside or after the last one found.
            if let Some(holder) = lineage
                .next()
                .filter(|&holder| Some(&holder) > found.last())
            {
                found.pop_if(|last| holder < nodes.end(*last));
                found.push(holder);
            }
        }
        if !found.is_empty() && !excluded.is_empty() {
            let excluded = self.occurrences(excluded)?;
            found.retain(|&element| {
                let document = documents.elements(self.document_of(element));
                !excluded.any_in(document.start, document.end)
            });
        }
        Ok(found)
    }

    /// Of the elements that `within` gives, those that hold every term and nothing excluded.
    pub(super) fn holding(
        &mut self,
        query: &KeywordQuery,
        within: impl FnOnce(&mut Self) -> Result<Vec<ElementId>>,
    ) -> Result<Vec<ElementId>> {
        let nodes = &self.segment.nodes;
        let Some(terms) = self.all_terms(&query.terms)? else {
            return Ok(Vec::new());
        };
        let mut found = within(self)?;
        for term in &terms {
            self.host.proceed()?;
            found.retain(|&element| term.any_in(element, nodes.end(element)));
        }
        if !found.is_empty() {
            let excluded = self.occurrences(&query.excluded)?;
            found.retain(|&element| !excluded.any_in(element, nodes.end(element)));
        }
        Ok(found)
    }

    /// The occurrences of each term, the rarest first; none if a term does not occur.
    fn all_terms(&mut self, terms: &[Vec<Phrase>]) -> Result<Option<Vec<Occurrences>>> {
        let lexicon = &self.segment.words.lexicon;
        let may_occur = |phrase: &Phrase| {
            phrase
                .words
                .iter()
                .all(|word| lexicon.find(word.as_bytes()).is_some())
        };
        if !terms
            .iter()
            .all(|alternatives| alternatives.iter().any(may_occur))
        {
            return Ok(None);
        }
        let mut all = terms
            .iter()
            .map(|term| self.occurrences(term))
            .collect::<Result<Vec<_>>>()?;
        all.sort_by_key(|term| term.0.len());
        self.record_postings(all.iter().map(|term| term.0.len()).sum());
        Ok(all.iter().all(|term| !term.0.is_empty()).then_some(all))
    }

    fn occurrences(&mut self, alternatives: &[Phrase]) -> Result<Occurrences> {
        let (words, nodes) = (&self.segment.words, &self.segment.nodes);
        let mut elements = Vec::new();
        for phrase in alternatives {
            let field = phrase
                .field
                .as_deref()
                .map(|field| self.paths_inside(field));
            let in_field = |element| {
                field
                    .as_ref()
                    .is_none_or(|field| field.get(nodes.path(element).index()) == Some(&true))
            };
            let mut after = 0;
            for position in self.positions(&phrase.words)? {
                after = words
                    .starts
                    .seek(after..words.starts.len(), position.saturating_add(1));
                let owner = ElementId(words.owners.get(after.saturating_sub(1)));
                if self.elements.contains(&owner)
                    && elements.last() != Some(&owner)
                    && in_field(owner)
                {
                    elements.push(owner);
                }
            }
            // Text after a child element belongs to an earlier element than the child's does.
            elements.sort();
            elements.dedup();
        }
        Ok(Occurrences(elements))
    }

    /// Where a run of words starts.
    fn positions(&mut self, words: &[String]) -> Result<Vec<u32>> {
        let lexicon = &self.segment.words.lexicon;
        let terms = words
            .iter()
            .zip(0..)
            .map(|(word, offset)| Some((lexicon.find(word.as_bytes())?, offset)));
        let mut terms: Vec<_> = terms.collect::<Option<_>>().unwrap_or_default();
        terms.sort_by_key(|&(term, _)| lexicon.weight(term));
        let mut starts: Option<Vec<u32>> = None;
        for (term, offset) in terms {
            self.host.proceed()?;
            let possible = lexicon
                .postings(term)
                .filter_map(|position| position.checked_sub(offset));
            starts = Some(match starts {
                None => possible.collect(),
                Some(known) if known.is_empty() => return Ok(known),
                Some(known) => {
                    let mut next = 0;
                    let is_known = |start: &u32| {
                        next = gallop(next..known.len(), |place| known[place] < *start);
                        known.get(next) == Some(start)
                    };
                    possible.filter(is_known).collect()
                }
            });
        }
        Ok(starts.unwrap_or_default())
    }

    /// For each path, whether one of its steps has this local name.
    fn paths_inside(&self, local: &str) -> Vec<bool> {
        let (summary, names) = (
            &self.segment.summary,
            self.segment.names.with_local_name(local),
        );
        let mut inside = vec![false];
        for path in summary.paths() {
            inside.push(
                inside[summary.parent(path).index()] || names.contains(&summary.name(path).0),
            );
        }
        inside
    }
}
