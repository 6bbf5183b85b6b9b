//! Match frames as people and pipes want them: laid out, or as bare XML or text.

use std::borrow::Cow;
use std::{fmt, io};

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{ACCENT, DIM, Format, Output, printable};
use crate::xml::{Document, Limits, ReadOptions, Reader};

/// The parts of a match frame that are shown.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct MatchFrame {
    /// Empty in the answer to a query.
    pub subscription: String,
    stream: String,
    file: String,
    seq: u64,
    time: String,
    matches: Vec<Match>,
    document: Option<String>,
}

/// A node, or a graph pattern's row of them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Match {
    path: String,
    xml: Option<String>,
    value: Option<String>,
    #[serde(deserialize_with = "in_order")]
    bindings: Vec<(String, Match)>,
}

/// A map would sort the variables, and lose the order of `RETURN`.
fn in_order<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<(String, Match)>, D::Error> {
    struct Pairs;
    impl<'de> Visitor<'de> for Pairs {
        type Value = Vec<(String, Match)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("bindings")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    input.deserialize_map(Pairs)
}

impl Match {
    /// Each node with its variable, which is empty outside a row.
    fn nodes(&self) -> impl Iterator<Item = (&str, &Self)> {
        let bound = self
            .bindings
            .iter()
            .map(|(name, node)| (name.as_str(), node));
        bound.chain(self.bindings.is_empty().then_some(("", self)))
    }

    /// Its text on one line, or its path if the frame carries nothing else.
    fn text(&self) -> io::Result<String> {
        match &self.xml {
            Some(xml) => text_of(xml),
            None => Ok(one_line(self.value.as_ref().unwrap_or(&self.path))),
        }
    }
}

impl MatchFrame {
    /// Its document, as `news #7`.
    pub fn place(&self) -> String {
        let source = if self.file.is_empty() {
            &self.stream
        } else {
            &self.file
        };
        format!("{source} #{}", self.seq)
    }

    /// The text of its first match.
    pub fn gist(&self) -> io::Result<String> {
        let nodes = self.matches.iter().take(1).flat_map(Match::nodes);
        let texts: io::Result<Vec<_>> = nodes.map(|(_, node)| node.text()).collect();
        Ok(texts?.join(", "))
    }
}

impl Output {
    /// Prints one frame, in any format but JSON.
    pub(super) fn frame(&mut self, frame: &MatchFrame) -> io::Result<()> {
        let mut nodes = frame.matches.iter().flat_map(Match::nodes);
        match (self.format, &frame.document) {
            (Format::Pretty, _) => self.lay_out(frame),
            (Format::Text, Some(document)) => self.bare(&text_of(document)?),
            (Format::Text, None) => nodes.try_for_each(|(_, node)| self.bare(&node.text()?)),
            (_, Some(document)) => self.bare(document),
            (_, None) => nodes.try_for_each(|(_, node)| {
                self.bare(
                    node.xml
                        .as_ref()
                        .or(node.value.as_ref())
                        .unwrap_or(&node.path),
                )
            }),
        }
    }

    fn lay_out(&mut self, frame: &MatchFrame) -> io::Result<()> {
        let place = format!("{} {}", frame.place(), frame.time);
        let place = printable(place.trim());
        match &*printable(&frame.subscription) {
            "" => self.line(self.paint(ACCENT, place))?,
            name => self.line(format_args!("{} {place}", self.paint(ACCENT, name)))?,
        };
        for (variable, node) in frame.matches.iter().flat_map(Match::nodes) {
            let equals = if variable.is_empty() { "" } else { " = " };
            let label = format!("  {variable}{equals}{}", node.path);
            self.line(self.paint(DIM, printable(&label)))?;
            self.indented(node.xml.as_ref().or(node.value.as_ref()))?;
        }
        self.indented(frame.document.as_ref())
    }

    fn indented(&mut self, text: Option<&String>) -> io::Result<()> {
        let text = printable(text.map_or("", String::as_str));
        text.lines()
            .try_for_each(|line| self.line(format_args!("    {line}")).map(drop))
    }

    fn bare(&mut self, text: &str) -> io::Result<()> {
        let text = if self.terminal {
            printable(text)
        } else {
            Cow::from(text)
        };
        self.line(text).map(drop)
    }
}

/// The character data of a fragment on one line, however large or deep the broker let it be.
fn text_of(xml: &str) -> io::Result<String> {
    let limits = Limits {
        max_document_bytes: Limits::LARGEST_DOCUMENT,
        max_depth: usize::MAX,
        ..Limits::default()
    };
    let mut reader = Reader::new(ReadOptions {
        limits,
        ..ReadOptions::default()
    });
    let mut document = Document::default();
    reader.push(xml.as_bytes());
    reader.finish();
    reader.next(&mut document).map_err(io::Error::other)?;
    Ok(one_line(document.text()))
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
