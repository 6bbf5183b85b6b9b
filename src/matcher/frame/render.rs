//! Frames from a parsed document and one query's answer on it.

use std::ops::{ControlFlow, Range};

use super::{Content, Frame, Head, Item};
use crate::matcher::{Deliver, Failure, Found};
use crate::xml::{Document, Node};

/// Writes one query's matches on one document as frames.
#[derive(Clone, Copy)]
pub struct Renderer<'a> {
    /// What each frame starts with.
    pub head: Head<'a>,
    /// The document that was matched.
    pub document: &'a Document,
    /// What each match carries.
    pub deliver: Deliver,
}

impl Renderer<'_> {
    /// Appends one frame, which starts at match number `from`. Gives the number that the next
    /// frame starts at, or none if this was the last. After an error nothing has been appended.
    #[inline]
    pub fn frame(
        &self,
        found: Found<'_>,
        from: u64,
        out: &mut String,
    ) -> Result<Option<u64>, Failure> {
        self.frames(found, from..u64::MAX, out, |_| ControlFlow::Break(()))
    }

    /// Appends the frames for a range of the matches, calling `between` after each but the last.
    /// If that breaks, gives the number to go on from. An error leaves only whole frames.
    pub fn frames(
        &self,
        found: Found<'_>,
        range: Range<u64>,
        out: &mut String,
        mut between: impl FnMut(&mut String) -> ControlFlow<()>,
    ) -> Result<Option<u64>, Failure> {
        let nodes = match found {
            Found::Nodes(nodes) => nodes,
            Found::Failed(failure) => return Err(failure.clone()),
        };
        let mut frame = Frame::open(&self.head, out);
        let mut text = String::with_capacity(128);
        for (&node, number) in nodes.iter().skip(range.start as usize).zip(range) {
            let item = self.item(node, &mut text);
            while !frame.push(&item, out) {
                frame.close_with_more(out);
                if between(out).is_break() {
                    return Ok(Some(number));
                }
                frame = Frame::open(&self.head, out);
            }
        }
        frame.close(
            (self.deliver == Deliver::Document).then(|| self.document.xml()),
            out,
        );
        Ok(None)
    }

    #[inline]
    fn item<'t>(&'t self, node: Node, text: &'t mut String) -> Item<'t> {
        text.clear();
        self.document.write_path(node, text);
        let path_end = text.len();
        let content = match node.as_element() {
            Some(element) if self.deliver == Deliver::Fragment => {
                self.document.write_fragment(element, text);
                Content::Xml(&text[path_end..])
            }
            Some(_) => Content::None,
            None => Content::Value(self.document.value(node)),
        };
        Item {
            node: self.document.owner(node).0,
            path: &text[..path_end],
            content,
        }
    }
}
