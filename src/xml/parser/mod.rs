//! The one pass: quick-xml's events, checked and written to the node table.
//!
//! quick-xml finds where each token ends. Everything that makes a token well-formed is checked
//! here. The parser stops at the first token that is not whole, and is given it again later.

mod leaves;
mod namespaces;
mod skeleton;
mod tags;
mod tree;

use quick_xml::events::Event;
use smallvec::SmallVec;

use super::dtd::Replacement;
use super::error::ErrorKind;
use super::fault::{Checked, Fault, brief};
use super::options::ReadOptions;
use super::pending::{DOCTYPE, Pending};
use super::reference::Resolver;
use skeleton::Skeleton;
use std::sync::Arc;
pub(super) use tree::Tree;

/// Some text to parse: a window of the input, or an entity's replacement.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub text: &'a str,
    /// Whether nothing follows it.
    pub last: bool,
    /// Whether it may hold a CR or a `]`.
    pub careful: bool,
    /// In an entity: how many elements were open where it was referred to.
    pub entity_depth: Option<usize>,
}

/// Why the parser stopped.
pub(super) enum Stop {
    /// All whole tokens are read. The rest, if any, is the start of one.
    Hungry,
    /// A document or record is complete.
    Document,
    /// The root around the records has closed.
    SkeletonClosed,
    /// This entity, whose reference has the given length, must be read next.
    Entity(Arc<Replacement>, usize),
}

#[derive(Debug)]
pub(super) struct Parser {
    /// The tree being filled.
    pub tree: Tree,
    pub resolver: Resolver,
    skeleton: Option<Box<Skeleton>>,
    /// Whether `tree` is the skeleton's.
    outside: bool,
    /// How many elements are open around `tree`.
    depth_around: usize,
    /// The offset of the last tag seen outside the records, or of the last record's start.
    pub last_boundary: Option<usize>,
    attributes: SmallVec<[tags::WrittenAttribute; 8]>,
    /// A tag that is being rewritten.
    rewritten: String,
}

impl Parser {
    pub fn new(options: &ReadOptions) -> Self {
        let skeleton = options.split.clone().map(Skeleton::new).map(Box::new);
        Self {
            tree: Tree::default(),
            resolver: Resolver::new(options),
            outside: skeleton.is_some(),
            skeleton,
            depth_around: 0,
            last_boundary: None,
            attributes: SmallVec::new(),
            rewritten: String::new(),
        }
    }

    /// How many elements are open, those around a record included.
    #[inline]
    pub fn depth(&self) -> usize {
        self.depth_around + self.tree.depth
    }

    /// Whether the parser is between the records of a split document.
    pub fn is_outside(&self) -> bool {
        self.outside
    }

    /// Goes back to the skeleton, if there is one, once the record has been taken or cleared.
    #[inline]
    pub fn leave_record(&mut self) {
        if let Some(skeleton) = self.skeleton.as_mut().filter(|_| !self.outside) {
            std::mem::swap(&mut self.tree, &mut skeleton.idle);
            (self.outside, self.depth_around) = (true, 0);
        }
    }

    /// Closes the skeleton's innermost element, whose end tag is missing.
    pub fn abandon_element(&mut self) {
        self.tree.close(self.tree.copied);
    }

    /// Parses content from the start of a piece. Says how much of it is read, and why no more.
    pub fn run(&mut self, piece: Piece) -> (usize, Checked<Stop>) {
        self.tree.copied = 0;
        let mut read = 0;
        let stop = self.read_events(piece, &mut read);
        self.tree.copy(piece.text, read.max(self.tree.copied));
        self.trim_skeleton();
        (read, stop)
    }

    /// Makes the source safe for what follows an entity's text.
    pub fn leave_entity(&mut self) {
        self.tree.seal();
    }

    fn read_events(&mut self, piece: Piece, read: &mut usize) -> Checked<Stop> {
        let text = piece.text;
        // quick-xml would take this character for a byte-order mark, and drop it.
        *read = text.len() - text.trim_start_matches('\u{FEFF}').len();
        self.tree.text(&text[..*read]);
        let mut tokens = tokenizer(&text[*read..]);
        loop {
            let event = tokens.read_event();
            let (from, to) = (*read, text.len() - tokens.get_ref().len());
            match event {
                Ok(Event::Text(_) | Event::GeneralRef(_)) => {
                    if !piece.careful && text.as_bytes()[from] != b'&' {
                        self.tree.text(&text[from..to]);
                    } else if let Some(stop) = self.character_data(piece, read, to)? {
                        return Ok(stop);
                    }
                    *read = to;
                    continue;
                }
                Ok(Event::Start(_) | Event::Empty(_)) => self.start_tag(piece, from)?,
                Ok(Event::End(_)) => self.end_tag(piece, from)?,
                Ok(Event::Eof) => return Ok(Stop::Hungry),
                Ok(event) => {
                    self.other_token(&event, piece, from, to)?;
                    *read = to;
                    continue;
                }
                Err(_) => return self.broken_token(piece, from),
            }
            *read = to;
            if self.tree.depth == 0 {
                return Ok(match self.outside {
                    true => Stop::SkeletonClosed,
                    false => Stop::Document,
                });
            }
        }
    }

    /// Adds the comment or instruction that is all of `token`, before the root.
    pub fn prolog_leaf(&mut self, token: &str) -> Checked {
        self.tree.copied = 0;
        match token.starts_with("<?") {
            true => self.instruction(token, 0, token.len())?,
            false => self.comment(token, 0, token.len())?,
        }
        self.tree.copy(token, token.len());
        self.trim_skeleton();
        Ok(())
    }

    #[inline(never)]
    fn other_token(&mut self, event: &Event, piece: Piece, from: usize, to: usize) -> Checked {
        match event {
            Event::CData(_) => self.cdata(piece, from, to),
            Event::Comment(_) => self.comment(piece.text, from, to),
            Event::PI(_) => self.instruction(piece.text, from, to),
            Event::Decl(_) => Err(self.misplaced("an XML declaration", piece.text, from)),
            _ => Err(self.bad_markup(piece.text, from)),
        }
    }

    /// quick-xml found no token at `from`: either it is not all there, or it is wrong.
    #[cold]
    fn broken_token(&mut self, piece: Piece, from: usize) -> Checked<Stop> {
        let rest = &piece.text[from..];
        let pending = Pending::new(rest).filter(|_| !rest.starts_with(DOCTYPE));
        let Some(mut pending) = pending else {
            return Err(self.bad_markup(piece.text, from));
        };
        if pending.end(rest).is_none() {
            return Ok(Stop::Hungry);
        }
        // The checks below name the first thing wrong in a tag.
        if rest.starts_with("</") {
            self.end_tag(piece, from)?;
        } else if !rest.starts_with("<?") {
            self.start_tag(piece, from)?;
        }
        Err(Fault::expected("a name", piece.text, from + 2))
    }

    fn bad_markup(&self, text: &str, from: usize) -> Fault {
        match text[from..].starts_with(DOCTYPE) {
            true => self.misplaced("a DOCTYPE", text, from),
            false => Fault::malformed(from, "expected a comment or a CDATA section after <!"),
        }
    }

    fn misplaced(&self, what: &str, text: &str, at: usize) -> Fault {
        let name = self.open_name(text);
        Fault::malformed(
            at,
            format!("{what} stands inside the unclosed element <{name}>"),
        )
    }

    /// Why `rest`, which the parser has left unread, cannot be the end of the input.
    pub fn cut_short(&self, rest: &str) -> Fault {
        let token = Pending::new(rest).filter(|_| !rest.is_empty());
        let what = match (token, self.tree.open_names().next().map(brief)) {
            (Some(token), Some(name)) => format!("unclosed {} in <{name}>", token.name()),
            (Some(token), None) => format!("unclosed {}", token.name()),
            (None, Some(name)) => format!("unclosed element <{name}>"),
            (None, None) => "no root element".into(),
        };
        Fault::new(
            ErrorKind::Truncated,
            rest.len(),
            what + " at the end of the input",
        )
    }

    /// The innermost open element's name, for a message.
    fn open_name(&self, text: &str) -> String {
        match self.tree.depth {
            0 => String::new(),
            _ => brief(&String::from_utf8_lossy(self.tree.open_name(text))),
        }
    }

    #[inline]
    fn trim_skeleton(&mut self) {
        if let Some(skeleton) = self.skeleton.as_mut().filter(|_| self.outside) {
            skeleton.trim(&mut self.tree);
        }
    }

    /// Refuses a document that has grown past the limit by more than its source.
    pub fn check_size(&self, extra: usize, at: usize) -> Checked {
        let limits = &self.resolver.limits;
        match self.tree.document.xml.len() + extra > limits.max_document_bytes {
            true => Err(Fault::too_large(limits, at)),
            false => Ok(()),
        }
    }
}

/// A quick-xml reader that only cuts tokens. It may start anywhere in a document.
fn tokenizer(text: &str) -> quick_xml::Reader<&[u8]> {
    let mut reader = quick_xml::Reader::from_str(text);
    let config = reader.config_mut();
    config.allow_dangling_amp = true;
    config.allow_unmatched_ends = true;
    config.check_end_names = false;
    config.trim_markup_names_in_closing_tags = false;
    reader
}

pub(super) use leaves::{check_comment, instruction_target, push_lines};
