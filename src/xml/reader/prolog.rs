//! Before the root: the mark, the encoding, the declaration, the DOCTYPE, comments and instructions.
//!
//! A comment or instruction between two documents goes with the second, unless that one turns
//! out to have a mark or a declaration, which nothing may precede.

use super::{Phase, Progress, Reader};
use crate::xml::chars::{is_space, skip_space};
use crate::xml::declaration::Declaration;
use crate::xml::dtd::read_doctype;
use crate::xml::encoding::Encoding;
use crate::xml::error::ErrorKind;
use crate::xml::fault::{Checked, Fault, brief};
use crate::xml::input::is_control;
use crate::xml::notice::NoticeKind;
use crate::xml::pending::{DOCTYPE, Pending};

/// Enough bytes to tell a mark, UTF-16, UTF-32 and a declaration apart.
const TELLING_BYTES: usize = 6;

/// What is known of the document before its root.
#[derive(Default)]
pub(super) struct Prolog {
    /// What the byte-order mark says.
    mark: Option<Encoding>,
    /// What the mark or UTF-16's first bytes say.
    evident: Option<Encoding>,
    /// Whether space has come that cannot be the end of the last document.
    spaced: bool,
    /// Whether anything has come that cannot be the end of the last document.
    pub begun: bool,
    /// Whether a declaration would now be too late.
    pub declared: bool,
    standalone: bool,
    has_doctype: bool,
    /// The prolog as it was sent, and its length in the document's `xml`.
    pub original: Option<(Vec<u8>, usize)>,
}

impl Reader {
    /// Passes over space and marks in the raw bytes, and chooses the encoding to go on with.
    #[inline]
    pub(super) fn read_between(&mut self) -> Checked<Progress> {
        self.input.switch_to(Encoding::UTF_8);
        let is_narrow = self
            .prolog
            .mark
            .or(self.previous)
            .is_some_and(|known| !known.is_utf16());
        let bytes = self.input.bytes();
        let spaces = bytes.iter().take_while(|&&byte| is_space(byte)).count();
        if spaces > 0 && is_narrow {
            self.input.skip_ascii(spaces);
            self.after_space()?;
        }
        match self.input.bytes() {
            [b'<', next, ..] if !b"\0?!".contains(next) && self.prolog.mark.is_none() => {
                self.choose_encoding(None);
                Ok(Progress::Again)
            }
            _ => self.read_first_bytes(is_narrow),
        }
    }

    fn read_first_bytes(&mut self, is_narrow: bool) -> Checked<Progress> {
        let bytes = self.input.bytes();
        // No document is this short, and none is held up by the wait.
        let may_be_whole = bytes.len() >= "<a/>".len() && bytes.contains(&b'>');
        if bytes.len() < TELLING_BYTES && !may_be_whole && !self.input.is_drained() {
            return Ok(if self.input.pull()? {
                Progress::Again
            } else {
                Progress::Starved
            });
        }
        if bytes.is_empty() {
            self.phase = Phase::Ended;
            return Ok(Progress::Again);
        }
        if !is_narrow && is_utf32(bytes) {
            let cause = "the encoding UTF-32 is not supported";
            self.prolog.begun = true;
            return Err(Fault::new(ErrorKind::Encoding, 0, cause));
        }
        if let Some((encoding, length)) = encoding_rs::Encoding::for_bom(bytes) {
            self.prolog.mark = Some(Encoding(encoding));
            self.begin_anew();
            self.input.skip_encoded(length, b"");
            self.after_gap()?;
            return Ok(Progress::Again);
        }
        let evident = self
            .prolog
            .mark
            .or_else(|| utf16_without_mark(bytes, is_narrow));
        let (unit, width) = match (evident, bytes) {
            (Some(wide), [byte, 0, ..]) if wide == Encoding::UTF_16LE => (*byte, 2),
            (Some(wide), [0, byte, ..]) if wide == Encoding::UTF_16BE => (*byte, 2),
            (Some(wide), _) if wide.is_utf16() => (0xFF, 2),
            _ => (bytes[0], 1),
        };
        if unit > b' ' {
            self.choose_encoding(evident);
            return Ok(Progress::Again);
        }
        if is_control(unit) {
            let noted = self.parser.resolver.notices.note_control(unit, 0);
            noted.inspect_err(|_| self.input.switch_to(evident.unwrap_or(Encoding::UTF_8)))?;
            self.consume(0);
        }
        match width {
            1 => self.input.skip_ascii(1),
            _ => self.input.skip_encoded(width, &[unit]),
        }
        self.after_space()?;
        Ok(Progress::Again)
    }

    #[inline]
    fn after_space(&mut self) -> Checked {
        self.prolog.spaced |= self.previous.is_none() || self.prolog.mark.is_some();
        self.after_gap()
    }

    /// What lies between documents is held to the size limit too, or a gzip bomb could hide there.
    #[inline]
    fn after_gap(&self) -> Checked {
        let limits = &self.parser.resolver.limits;
        match self.input.consumed() - self.measured_from > limits.max_document_bytes as u64 {
            true => Err(Fault::too_large(limits, 0)),
            false => Ok(()),
        }
    }

    #[inline]
    fn choose_encoding(&mut self, evident: Option<Encoding>) {
        let bytes = self.input.bytes();
        let may_trail =
            bytes.starts_with(b"<!-") || (bytes.starts_with(b"<?") && !Declaration::starts(bytes));
        let narrow = |encoding: Option<Encoding>| encoding.filter(|known| !known.is_utf16());
        let encoding = match (self.options.encoding, evident) {
            // The label "UTF-16" does not say which byte comes first.
            (Some(named), Some(evident)) if named.is_utf16() && evident.is_utf16() => evident,
            (Some(encoding), _) | (None, Some(encoding)) => encoding,
            (None, None) => narrow(self.options.charset)
                .or(narrow(self.previous).filter(|_| may_trail))
                .unwrap_or(Encoding::UTF_8),
        };
        self.input.switch_to(encoding);
        self.prolog.evident = evident;
        self.phase = Phase::Prolog;
        if self.previous.is_none() || self.prolog.mark.is_some() {
            self.begin();
        }
    }

    /// From here on it is certainly a new document.
    #[inline]
    fn begin(&mut self) {
        if !std::mem::replace(&mut self.prolog.begun, true) {
            self.parser.resolver.reset();
            self.document_start = self.input.consumed();
            self.measured_from = self.document_start;
            if self.previous.is_some() {
                self.input.tape = None;
            }
        }
    }

    /// The comments and instructions since the last root were the end of that document.
    fn begin_anew(&mut self) {
        self.parser.tree.clear();
    }

    /// Reads one token before the root.
    #[inline]
    pub(super) fn read_prolog(&mut self) -> Checked<Progress> {
        let room = self.room();
        let text = &self.input.window()[..room];
        match text.as_bytes() {
            [] | [b'<'] => self.await_token(room),
            [b'<', b'!' | b'?', ..] => self.read_prolog_token(room),
            [b'<', ..] => {
                self.begin_root();
                Ok(Progress::Again)
            }
            [first, ..] if is_space(*first) => {
                self.consume(skip_space(text, 0));
                Ok(Progress::Again)
            }
            _ if self.prolog.begun => Err(Fault::expected("the root element", text, 0)),
            _ => Err(Fault::expected(
                "another document after the root element",
                text,
                0,
            )),
        }
    }

    #[inline]
    fn begin_root(&mut self) {
        self.begin();
        self.phase = Phase::Content;
        // Without a DTD only a repair could make the rest differ from what was sent.
        if self.input.tape.is_some() && self.parser.resolver.doctype.is_empty() {
            let replaced = self.parser.tree.document.xml.len();
            self.prolog.original = self.input.tape.take().map(|tape| (tape, replaced));
        }
    }

    fn read_prolog_token(&mut self, room: usize) -> Checked<Progress> {
        let text = &self.input.window()[..room];
        let pending = self.pending.take().filter(|pending| !pending.is_unknown());
        let pending = pending.or_else(|| Pending::new(text));
        let Some(mut pending) = pending.filter(|pending| pending.closer() != Some("]]>")) else {
            let cause = "expected a comment or a DOCTYPE after <! outside the root element";
            return Err(Fault::malformed(0, cause));
        };
        let Some(end) = pending.end(text) else {
            self.pending = Some(pending);
            return self.await_token(room);
        };
        if Declaration::starts(text.as_bytes()) {
            self.read_declaration(end)?;
        } else if text.starts_with(DOCTYPE) {
            self.read_doctype(end)?;
        } else {
            self.parser.prolog_leaf(&text[..end])?;
            self.consume(end);
        }
        self.prolog.declared = self.prolog.begun;
        if !self.prolog.begun {
            self.phase = Phase::Between;
        }
        Ok(Progress::Again)
    }

    fn read_doctype(&mut self, end: usize) -> Checked {
        self.begin();
        if std::mem::replace(&mut self.prolog.has_doctype, true) {
            return Err(Fault::malformed(0, "a second DOCTYPE"));
        }
        let resolver = &mut self.parser.resolver;
        resolver.read_before = self.input.consumed() - self.document_start;
        read_doctype(
            &self.input.window()[..end],
            self.prolog.standalone,
            resolver,
        )?;
        self.consume(end);
        Ok(())
    }

    fn read_declaration(&mut self, end: usize) -> Checked {
        if self.prolog.declared {
            return Err(Fault::malformed(0, "the XML declaration must come first"));
        }
        self.begin();
        self.begin_anew();
        let notices = &mut self.parser.resolver.notices;
        if self.prolog.spaced {
            let cause = || "space comes before the XML declaration".into();
            notices.note(NoticeKind::SpaceBeforeDeclaration, 0, cause)?;
        }
        let declaration = Declaration::read(&self.input.window()[..end])?;
        self.prolog.standalone = declaration.standalone;
        let mut encoding = self.input.encoding();
        let is_named = self.options.encoding.is_some()
            || (self.prolog.evident.is_none() && self.options.charset == Some(encoding));
        if let Some(label) = declaration.label.filter(|_| !is_named) {
            match reconcile(label, self.prolog.evident)? {
                Some(declared) => encoding = declared,
                None => notices.note(NoticeKind::WrongDeclaration, 0, || {
                    let (label, actual) = (brief(label), encoding.name());
                    format!("the declaration names the encoding {label}, but the text is {actual}")
                })?,
            }
        }
        self.consume(end);
        self.input.switch_to(encoding);
        Ok(())
    }
}

/// The encoding that a declaration names; none if the bytes show that it is wrong.
fn reconcile(label: &str, evident: Option<Encoding>) -> Checked<Option<Encoding>> {
    let has_order = label.to_ascii_lowercase().ends_with("le");
    Ok(match (label.parse::<Encoding>(), evident) {
        (Ok(named), Some(evident)) if named == evident => Some(evident),
        (Ok(named), Some(evident)) if named == Encoding::UTF_16LE && !has_order => {
            evident.is_utf16().then_some(evident)
        }
        (_, Some(_)) => None,
        (Ok(named), None) => (!named.is_utf16()).then_some(named),
        (Err(_), None) => {
            let cause = format!("the encoding {} is not supported", brief(label));
            return Err(Fault::new(ErrorKind::Encoding, 0, cause));
        }
    })
}

/// After 8-bit text a zero is more likely a separator, so only a `<` shows UTF-16 there.
fn utf16_without_mark(bytes: &[u8], is_narrow: bool) -> Option<Encoding> {
    match *bytes {
        [b'<', 0, ..] => Some(Encoding::UTF_16LE),
        [0, b'<', 0, ..] => Some(Encoding::UTF_16BE),
        [space, 0, ..] if is_space(space) && !is_narrow => Some(Encoding::UTF_16LE),
        [0, space, ..] if is_space(space) && !is_narrow => Some(Encoding::UTF_16BE),
        _ => None,
    }
}

fn is_utf32(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [b'<', 0, 0, 0, ..]
            | [0, 0, 0, b'<', 0, ..]
    )
}
