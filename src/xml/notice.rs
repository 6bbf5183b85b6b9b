//! Repairs and warnings: counted by kind, with the place of the first, so their memory is bounded.

use std::fmt;

use super::error::Place;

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
