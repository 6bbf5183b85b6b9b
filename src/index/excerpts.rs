//! Paths, fragments and values of a segment's nodes, from the node table and ranges of the log.
//!
//! No document is parsed again. Where a range holds markup, just that range goes through the
//! parser, inside the start tags that declare its namespaces.

use std::cmp::Reverse;
use std::ops::Range;

use smallvec::SmallVec;

use super::segment::{DocumentId, ElementId, OwnText};
use super::{Hit, IndexError, Piece, Result, Searcher};
use crate::xml::{Document, LeafKind, NodeId};

const OUT_OF_STEP: IndexError = IndexError::Unusable("it does not agree with the log");

/// Memory that is reused from one excerpt to the next.
#[derive(Default)]
pub struct Scratch {
    /// The document last read, as the next is usually the same or a later one.
    document: DocumentId,
    xml: String,
    parsed: Document,
    /// The declarations that hold inside an element.
    inherited: (Option<ElementId>, String),
}

impl Searcher<'_> {
    /// The document that holds an element.
    pub fn document_of(&mut self, element: ElementId) -> DocumentId {
        let (documents, last) = (&self.segment.documents, &mut self.scratch.document);
        let from = if documents.root(*last) <= element {
            *last
        } else {
            DocumentId(0)
        };
        *last = documents.holding(element, from);
        *last
    }

    /// Appends a node's path, as [`Document::write_path`] does.
    pub fn write_path(&self, hit: Hit, out: &mut String) {
        let (segment, names) = (self.segment, &self.segment.names);
        let lineage: SmallVec<[_; 16]> = segment.nodes.lineage(hit.owner()).collect();
        for &step in lineage.iter().rev() {
            out.push('/');
            names.parts(segment.name(step)).write(out);
            if let ordinal @ 2.. = segment.nodes.ordinal(step) {
                out.extend(["[", itoa::Buffer::new().format(ordinal), "]"]);
            }
        }
        match hit.piece {
            Piece::Element => {}
            Piece::Attribute(row) => {
                out.push_str("/@");
                names
                    .parts(segment.nodes.attribute_name(row as usize))
                    .write(out);
            }
            Piece::Text(..) => out.push_str("/text()"),
        }
    }

    /// Appends an element as XML that stands alone, as [`Document::write_fragment`] does.
    pub fn write_fragment(&mut self, element: ElementId, out: &mut String) -> Result<()> {
        self.find_inherited_namespaces(element)?;
        let (document, range) = self.locate(element, self.segment.nodes.source(element));
        let source = text(self.host.read(document, range)?)?;
        let name_end = source
            .find([' ', '\t', '\r', '\n', '/', '>'])
            .ok_or(OUT_OF_STEP)?;
        out.extend([
            &source[..name_end],
            &self.scratch.inherited.1,
            &source[name_end..],
        ]);
        Ok(())
    }

    /// A whole document's XML.
    pub fn xml(&mut self, document: DocumentId) -> Result<&str> {
        text(self.host.read(
            self.segment.seq(document),
            self.segment.documents.xml(document),
        )?)
    }

    /// A node's string value.
    pub fn value(&mut self, hit: Hit) -> Result<&str> {
        let (segment, element) = (self.segment, hit.owner());
        let is_whole = segment.nodes.own_text(element) == OwnText::Whole;
        match hit.piece {
            Piece::Attribute(row) => {
                let term = segment.nodes.attribute_value(row as usize);
                match segment.attribute_values.literal(term) {
                    Some(value) => Ok(value),
                    None => self.read_attribute(element, row as usize),
                }
            }
            Piece::Text(Reverse(owner), number) if !is_whole => self
                .texts_before(owner, hit.next)?
                .nth(number as usize)
                .ok_or(OUT_OF_STEP),
            Piece::Element | Piece::Text(..) => {
                match segment.text_values.literal(segment.nodes.value(element)) {
                    Some(value) => Ok(value),
                    None if is_whole => self
                        .texts_before(element, element.next())?
                        .next()
                        .ok_or(OUT_OF_STEP),
                    None => self.read_string_value(element),
                }
            }
        }
    }

    /// An element's text nodes between its child `next`, or its end, and what comes before that.
    pub(super) fn texts_before(
        &mut self,
        element: ElementId,
        next: ElementId,
    ) -> Result<impl Iterator<Item = &str>> {
        let nodes = &self.segment.nodes;
        let mut range = nodes.source(element);
        let before = nodes.lineage(ElementId(next.0.saturating_sub(1)));
        let previous_child = before.take_while(|&up| up > element).last();
        let has_next_child = next < nodes.end(element);
        if let Some(child) = previous_child {
            range.start = nodes.source(child).end;
        }
        if has_next_child {
            range.end = nodes.source(next).start;
        }
        let (document, range) = self.locate(element, range);
        let mut gap = text(self.host.read(document, range)?)?;
        if previous_child.is_none() {
            gap = &gap[start_tag(gap)?.len()..];
        }
        if !has_next_child {
            gap = &gap[..gap.rfind('<').unwrap_or(0)];
        }
        let is_plain = memchr::memchr3(b'<', b'&', b'\r', gap.as_bytes()).is_none();
        let Scratch { xml, parsed, .. } = &mut self.scratch;
        if !is_plain {
            xml.clear();
            xml.extend(["<_>", gap, "</_>"]);
            parsed.reparse(xml).or(Err(OUT_OF_STEP))?;
        }
        let parsed = &*parsed;
        let leaves = if is_plain { &[] } else { parsed.leaves() };
        let texts = leaves.iter().filter(|leaf| leaf.kind == LeafKind::Text);
        let plain = (is_plain && !gap.is_empty()).then_some(gap);
        Ok(plain
            .into_iter()
            .chain(texts.map(|leaf| parsed.leaf_value(leaf))))
    }

    fn read_string_value(&mut self, element: ElementId) -> Result<&str> {
        let mut fragment = String::new();
        self.write_fragment(element, &mut fragment)?;
        self.scratch
            .parsed
            .reparse(&fragment)
            .or(Err(OUT_OF_STEP))?;
        Ok(self.scratch.parsed.text())
    }

    fn read_attribute(&mut self, element: ElementId, row: usize) -> Result<&str> {
        let place = row.checked_sub(self.segment.nodes.attributes(element).start);
        let last = self.parse_start_tags(element, false)?;
        let parsed = &self.scratch.parsed;
        let attribute = place.and_then(|place| parsed.attributes(last).get(place));
        Ok(parsed.attribute_value(attribute.ok_or(OUT_OF_STEP)?))
    }

    fn find_inherited_namespaces(&mut self, element: ElementId) -> Result<()> {
        let nodes = &self.segment.nodes;
        let declarer = nodes
            .lineage(element)
            .find(|&up| nodes.declares_namespaces(up));
        // All that lie inside one declarer inherit the same, but it may redo some of its own.
        let inside = declarer.filter(|&declarer| declarer != element);
        if inside.is_some() && inside == self.scratch.inherited.0 {
            return Ok(());
        }
        self.scratch.inherited.0 = None;
        self.scratch.inherited.1.clear();
        if let Some(declarer) = declarer.filter(|_| nodes.parent(element).is_some()) {
            let last = self.parse_start_tags(declarer, inside.is_some())?;
            let Scratch {
                parsed, inherited, ..
            } = &mut self.scratch;
            parsed.write_inherited_namespaces(last, &mut inherited.1);
            inherited.0 = inside;
        }
        Ok(())
    }

    /// Parses an element without content, or with one bare child, inside those of its ancestors
    /// that declare namespaces. Gives the innermost element of that document.
    fn parse_start_tags(&mut self, element: ElementId, with_child: bool) -> Result<NodeId> {
        let (segment, nodes) = (self.segment, &self.segment.nodes);
        let lineage = nodes.lineage(element);
        let tags: Vec<_> = lineage
            .filter(|&up| up == element || nodes.declares_namespaces(up))
            .collect();
        self.scratch.xml.clear();
        for &tag in tags.iter().rev() {
            let mut range = nodes.source(tag);
            if let Some(child) = nodes.children(tag).next() {
                range.end = nodes.source(child).start;
            }
            let (document, range) = self.locate(tag, range);
            let tag = start_tag(text(self.host.read(document, range)?)?)?;
            self.scratch
                .xml
                .extend([tag.trim_end_matches(['/', '>']), ">"]);
        }
        let Scratch { xml, parsed, .. } = &mut self.scratch;
        xml.push_str(if with_child { "<_/>" } else { "" });
        for &tag in &tags {
            xml.push_str("</");
            segment.names.parts(segment.name(tag)).write(xml);
            xml.push('>');
        }
        parsed.reparse(xml).or(Err(OUT_OF_STEP))?;
        parsed.ids().next_back().ok_or(OUT_OF_STEP)
    }

    /// The number in the log of an element's document, and where a range of its XML lies there.
    fn locate(&mut self, element: ElementId, range: Range<usize>) -> (u64, Range<usize>) {
        let document = self.document_of(element);
        let start = self.segment.documents.xml(document).start;
        (
            self.segment.seq(document),
            start + range.start..start + range.end.max(range.start),
        )
    }
}

fn text(bytes: &[u8]) -> Result<&str> {
    simdutf8::basic::from_utf8(bytes).or(Err(OUT_OF_STEP))
}

/// The tag that some XML starts with. A `>` between quotes does not end it.
fn start_tag(xml: &str) -> Result<&str> {
    let mut quote = None;
    let end = xml.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'>'
    });
    end.map(|end| &xml[..=end]).ok_or(OUT_OF_STEP)
}
