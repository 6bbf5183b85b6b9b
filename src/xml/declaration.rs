//! The XML declaration, and the text declaration of a DTD file.

use super::chars::is_space;
use super::dtd::Cursor;
use super::fault::{Checked, Fault, brief};

const OPEN: &str = "<?xml";

pub(super) struct Declaration<'a> {
    /// The encoding's label.
    pub label: Option<&'a str>,
    pub standalone: bool,
    pub end: usize,
}

impl<'a> Declaration<'a> {
    /// Whether these bytes start a declaration, not an instruction such as `xml-stylesheet`.
    pub fn starts(bytes: &[u8]) -> bool {
        let next = bytes.strip_prefix(OPEN.as_bytes()).and_then(<[u8]>::first);
        next.is_some_and(|&next| is_space(next) || next == b'?')
    }

    /// `XMLDecl ::= '<?xml' VersionInfo EncodingDecl? SDDecl? S? '?>'`
    pub fn read(text: &'a str) -> Checked<Self> {
        Self::read_either(text, true)
    }

    /// `TextDecl ::= '<?xml' VersionInfo? EncodingDecl S? '?>'`, taking an `XMLDecl` as well.
    pub fn read_text_declaration(text: &'a str) -> Checked<Self> {
        Self::read_either(text, false)
    }

    fn read_either(text: &'a str, needs_version: bool) -> Checked<Self> {
        let mut cursor = Cursor { text, at: 0 };
        cursor.expect(OPEN)?;
        if field(&mut cursor, "version", is_version)?.is_none() && needs_version {
            cursor.skip_space();
            return Err(cursor.expected("version in the XML declaration"));
        }
        let label = field(&mut cursor, "encoding", is_label)?;
        let standalone = field(&mut cursor, "standalone", |value| {
            matches!(value, "yes" | "no")
        })?;
        cursor.skip_space();
        if !cursor.take("?>") {
            return Err(cursor.expected("?> to close the XML declaration"));
        }
        Ok(Self {
            label,
            standalone: standalone == Some("yes"),
            end: cursor.at,
        })
    }
}

/// `S name S? '=' S? quoted`, if that name comes next.
fn field<'a>(
    cursor: &mut Cursor<'a>,
    name: &str,
    is_valid: fn(&str) -> bool,
) -> Checked<Option<&'a str>> {
    let start = cursor.at;
    if !(cursor.skip_space() && cursor.take(name)) {
        cursor.at = start;
        return Ok(None);
    }
    cursor.skip_space();
    cursor.expect("=")?;
    cursor.skip_space();
    let value = cursor.quoted()?;
    if !is_valid(value.rest()) {
        let cause = format!("{:?} is not a valid {name}", brief(value.rest()));
        return Err(Fault::malformed(value.at, cause));
    }
    Ok(Some(value.rest()))
}

/// `VersionNum ::= '1.' [0-9]+`
fn is_version(value: &str) -> bool {
    let minor = value.strip_prefix("1.").unwrap_or("");
    !minor.is_empty() && minor.bytes().all(|byte| byte.is_ascii_digit())
}

/// `EncName ::= [A-Za-z] ([A-Za-z0-9._] | '-')*`
fn is_label(value: &str) -> bool {
    value.starts_with(|first: char| first.is_ascii_alphabetic())
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}
