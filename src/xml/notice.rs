//! Repairs and warnings: counted by kind, with the place of the first, so their memory is bounded.

use std::fmt;

use super::error::{ErrorKind, Place};
use super::fault::{Checked, Fault};

/// Something in the input that was put right or left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoticeKind {
    /// Space came before the XML declaration.
    SpaceBeforeDeclaration,
    /// The declaration contradicts the byte-order mark, or claims UTF-16 for 8-bit text.
    WrongDeclaration,
    /// An HTML entity name was used without a DTD.
    HtmlEntity,
    /// An `&` starts no reference.
    BareAmpersand,
    /// A control character became a space.
    ControlCharacter,
    /// A warning: an entity that an unread DTD may declare was left out.
    UndeclaredEntity,
}

impl NoticeKind {
    /// A name for metrics and JSON.
    pub fn code(self) -> &'static str {
        match self {
            Self::SpaceBeforeDeclaration => "space_before_declaration",
            Self::WrongDeclaration => "wrong_declaration",
            Self::HtmlEntity => "html_entity",
            Self::BareAmpersand => "bare_ampersand",
            Self::ControlCharacter => "control_character",
            Self::UndeclaredEntity => "undeclared_entity",
        }
    }

    /// Whether `strict` refuses it. The other kinds are warnings about well-formed input.
    pub fn is_repair(self) -> bool {
        self != Self::UndeclaredEntity
    }
}

/// All the repairs or warnings of one kind in one input.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// What happened.
    pub kind: NoticeKind,
    /// How often.
    pub count: u64,
    /// Where it first happened.
    pub place: Place,
    /// What was found there, in words.
    pub cause: String,
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let done = if self.kind.is_repair() {
            "repaired"
        } else {
            "left out"
        };
        write!(f, "{}: {done}: {}", self.place, self.cause)?;
        match self.count {
            1 => Ok(()),
            count => write!(f, " (and {} more of the kind)", count - 1),
        }
    }
}

/// Counts an input's notices, or refuses the repairs when it is strict.
#[derive(Clone, Debug, Default)]
pub(super) struct Notices {
    strict: bool,
    list: Vec<Notice>,
    /// The offsets of the last few of `list`, which have no place yet.
    unplaced: Vec<usize>,
}

impl Notices {
    pub fn new(strict: bool) -> Self {
        Self {
            strict,
            ..Self::default()
        }
    }

    pub fn list(&self) -> &[Notice] {
        &self.list
    }

    pub fn any_repair(&self) -> bool {
        self.list.iter().any(|notice| notice.kind.is_repair())
    }

    /// Adds the counts of a later part of the input, unless it has the first of some kind.
    pub fn add(&mut self, later: &Self) -> bool {
        let row = |notice: &Notice| self.list.iter().position(|own| own.kind == notice.kind);
        let Some(rows) = later.list.iter().map(row).collect::<Option<Vec<_>>>() else {
            return false;
        };
        for (row, notice) in rows.into_iter().zip(&later.list) {
            self.list[row].count += notice.count;
        }
        true
    }

    /// Notes what was found at an offset of the text being read.
    pub fn note(&mut self, kind: NoticeKind, at: usize, cause: impl Fn() -> String) -> Checked {
        if self.strict && kind.is_repair() {
            let error = match kind {
                NoticeKind::WrongDeclaration => ErrorKind::Encoding,
                _ => ErrorKind::Malformed,
            };
            return Err(Fault::new(error, at, cause()));
        }
        if let Some(notice) = self.list.iter_mut().find(|notice| notice.kind == kind) {
            notice.count += 1;
            return Ok(());
        }
        self.unplaced.push(at);
        self.list.push(Notice {
            kind,
            count: 1,
            place: Place::default(),
            cause: cause(),
        });
        Ok(())
    }

    /// Notes control characters that become spaces: the first of them, and how many they are.
    pub fn note_controls(&mut self, first: u8, count: usize, at: usize) -> Checked {
        let (kind, more) = (NoticeKind::ControlCharacter, count as u64 - 1);
        let cause = || format!("the control character U+{first:04X} is not allowed in XML");
        self.note(kind, at, cause)?;
        let noted = self.list.iter_mut().filter(|notice| notice.kind == kind);
        noted.for_each(|notice| notice.count += more);
        Ok(())
    }

    /// Notes an `&` that is taken as text.
    pub fn note_ampersand(&mut self, at: usize) -> Checked {
        let cause = || "a bare & starts no reference, and should be &amp;".into();
        self.note(NoticeKind::BareAmpersand, at, cause)
    }

    /// A mark for [`Self::move_since`].
    pub fn mark(&self) -> usize {
        self.unplaced.len()
    }

    /// Blames what was noted since `mark` on another offset.
    pub fn move_since(&mut self, mark: usize, at: usize) {
        self.unplaced[mark..].fill(at);
    }

    /// Turns the offsets of new notices into places. Due before the text being read moves on.
    #[inline]
    pub fn place(&mut self, mut place_of: impl FnMut(usize) -> Place) {
        while let Some(at) = self.unplaced.first().copied() {
            let row = self.list.len() - self.unplaced.len();
            self.list[row].place = place_of(at);
            self.unplaced.remove(0);
        }
    }
}
