//! Bytes in, documents out. This first form reads plain UTF-8 and checks little.

use std::sync::Arc;

use quick_xml::events::Event;

use super::document::*;
use super::error::{ErrorKind, Place, XmlError};
use super::notice::Notice;
use super::options::ReadOptions;

/// Reads documents from bytes that arrive in pieces.
///
/// After each [`push`](Self::push), and after [`finish`](Self::finish), call
/// [`next`](Self::next) until it gives `Ok(false)`.
#[derive(Debug)]
pub struct Reader {
    bytes: Vec<u8>,
    at: usize,
    finished: bool,
    stopped: bool,
}

impl Reader {
    /// A reader at the start of an input.
    pub fn new(_options: impl Into<Arc<ReadOptions>>) -> Self {
        Self {
            bytes: Vec::new(),
            at: 0,
            finished: false,
            stopped: false,
        }
    }

    /// Adds the input's next bytes.
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.at));
        self.bytes.extend_from_slice(bytes);
    }

    /// Says that the input has ended.
    pub fn finish(&mut self) {
        self.finished = true;
    }

    /// Reads the next document into `document`. False means that no whole one is there.
    pub fn next(&mut self, document: &mut Document) -> Result<bool, XmlError> {
        let rest = &self.bytes[self.at..];
        if self.stopped || rest.trim_ascii().is_empty() {
            return Ok(false);
        }
        match fill(rest, document) {
            Ok(used) => {
                self.at += used;
                Ok(true)
            }
            Err(_) if !self.finished => Ok(false),
            Err(error) => {
                self.stopped = true;
                Err(XmlError::new(
                    ErrorKind::Malformed,
                    Place::default(),
                    error.to_string(),
                ))
            }
        }
    }

    /// Whether an error has ended the reading, so that further bytes are ignored.
    pub fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// The repairs and warnings so far, one for each kind.
    pub fn notices(&self) -> &[Notice] {
        &[]
    }

    /// What has followed the first document's root, while that document is alone.
    pub fn trailer(&self) -> Option<&[u8]> {
        Some(&self.bytes[self.at..]).filter(|rest| rest.trim_ascii().is_empty())
    }
}

impl Document {
    /// Parses exactly one document, with the default options.
    pub fn parse(xml: &str) -> Result<Self, XmlError> {
        let mut document = Self::default();
        document.reparse(xml)?;
        Ok(document)
    }

    pub(super) fn reparse(&mut self, xml: &str) -> Result<(), XmlError> {
        let filled = fill(xml.as_bytes(), self).map(drop);
        filled.map_err(|e| XmlError::new(ErrorKind::Malformed, Place::default(), e.to_string()))
    }
}

fn add(to: &mut String, text: &str) -> Span {
    let start = to.len() as u32;
    to.push_str(text);
    Span {
        start,
        end: to.len() as u32,
    }
}

fn fill(bytes: &[u8], d: &mut Document) -> Result<usize, Box<dyn std::error::Error>> {
    d.clear();
    let bytes_before = bytes.len();
    let bytes = bytes.trim_ascii_start();
    let mut reader = quick_xml::Reader::from_reader(bytes);
    let mut parent = NONE;
    loop {
        let from = bytes.len() - reader.get_ref().len();
        let event = reader.read_event()?;
        let to = bytes.len() - reader.get_ref().len();
        let raw = std::str::from_utf8(&bytes[from..to])?;
        if matches!(event, Event::Decl(_) | Event::DocType(_))
            || (parent == NONE && matches!(event, Event::Text(_)))
        {
            continue;
        }
        let source = add(&mut d.xml, raw);
        let elements_before = d.elements.len() as u32;
        let mut leaf = |kind, text: &str| {
            let value = add(
                if kind == LeafKind::Text {
                    &mut d.text
                } else {
                    &mut d.strings
                },
                text,
            );
            match d.leaves.last_mut() {
                Some(last)
                    if (last.kind, kind, last.parent, last.elements_before)
                        == (LeafKind::Text, LeafKind::Text, parent, elements_before) =>
                {
                    last.value.end = value.end
                }
                _ if text.is_empty() && kind == LeafKind::Text => {}
                _ => d.leaves.push(Leaf {
                    kind,
                    parent,
                    elements_before,
                    value,
                }),
            }
        };
        match &event {
            Event::Eof => return Err("unclosed element at the end of the input".into()),
            Event::Text(_) | Event::GeneralRef(_) => {
                leaf(LeafKind::Text, &quick_xml::escape::unescape(raw)?)
            }
            Event::CData(_) => leaf(LeafKind::Text, &raw[9..raw.len() - 3]),
            Event::Comment(_) => leaf(LeafKind::Comment, &raw[4..raw.len() - 3]),
            Event::PI(_) => leaf(LeafKind::Instruction, &raw[2..raw.len() - 2]),
            Event::Start(tag) | Event::Empty(tag) => {
                let name = |part: &str| {
                    let start =
                        source.start + (part.as_ptr() as usize - raw.as_ptr() as usize) as u32;
                    let local = start + part.find(':').map_or(0, |colon| colon as u32 + 1);
                    Name {
                        start,
                        local,
                        end: start + part.len() as u32,
                        binding: NONE,
                    }
                };
                let mut scope = d.elements.get(parent as usize).map_or(NONE, |e| e.scope);
                let first = d.attributes.len();
                for attribute in tag.attributes() {
                    let attribute = attribute?;
                    let key = attribute.key.0;
                    let value = add(
                        &mut d.strings,
                        &quick_xml::escape::unescape(&attribute.value)?,
                    );
                    if key == "xmlns" || key.starts_with("xmlns:") {
                        let prefix = add(&mut d.strings, key.get(6..).unwrap_or(""));
                        d.bindings.push(Binding {
                            prefix,
                            uri: value,
                            owner: elements_before,
                            previous: scope,
                        });
                        scope = d.bindings.len() as u32 - 1;
                    } else {
                        d.attributes.push(Attribute {
                            name: name(key),
                            role: Role::Plain,
                            value,
                        });
                    }
                }
                let bind = |d: &Document, name: Name| {
                    let mut binding = scope;
                    while let Some(b) = d
                        .bindings
                        .get(binding as usize)
                        .filter(|b| &d.strings[b.prefix.range()] != d.prefix(name))
                    {
                        binding = b.previous;
                    }
                    Name { binding, ..name }
                };
                for row in first..d.attributes.len() {
                    if !d.prefix(d.attributes[row].name).is_empty() {
                        d.attributes[row].name = bind(d, d.attributes[row].name);
                    }
                }
                let at = |n: usize| Span {
                    start: n as u32,
                    end: n as u32,
                };
                let attributes = Span {
                    start: first as u32,
                    end: d.attributes.len() as u32,
                };
                let name = bind(d, name(tag.name().0));
                d.elements.push(Element {
                    name,
                    parent,
                    end: 0,
                    attributes,
                    leaves: at(d.leaves.len()),
                    text: at(d.text.len()),
                    source,
                    scope,
                });
                parent = elements_before;
            }
            _ => {}
        }
        if matches!(event, Event::End(_) | Event::Empty(_)) {
            let end = d.elements.len() as u32;
            let element = &mut d.elements[parent as usize];
            element.end = end;
            element.leaves.end = d.leaves.len() as u32;
            element.text.end = d.text.len() as u32;
            element.source.end = source.end;
            parent = element.parent;
            if parent == NONE {
                return Ok(bytes_before - bytes.len() + to);
            }
        }
    }
}
