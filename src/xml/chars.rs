//! The character classes of XML 1.0, fifth edition. ASCII goes through one table.

const NAME_START: u8 = 1;
const NAME: u8 = 2;

/// The colon is in neither class: namespaces give it a meaning of its own.
static ASCII: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = match byte {
            b'A'..=b'Z' | b'a'..=b'z' | b'_' => NAME_START | NAME,
            b'0'..=b'9' | b'-' | b'.' => NAME,
            _ => 0,
        };
        byte += 1;
    }
    table
};

/// `S ::= (#x20 | #x9 | #xD | #xA)+`
#[inline]
pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// The first offset from `at` on that is not space.
#[inline]
pub(super) fn skip_space(text: &str, mut at: usize) -> usize {
    while text.as_bytes().get(at).is_some_and(|&byte| is_space(byte)) {
        at += 1;
    }
    at
}

/// `NameStartChar`, less the colon.
pub fn is_name_start(character: char) -> bool {
    matches!(character,
        'A'..='Z' | 'a'..='z' | '_' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}'
        | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

/// `NameChar`, less the colon.
pub fn is_name_char(character: char) -> bool {
    is_name_start(character)
        || matches!(character,
            '0'..='9' | '-' | '.' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// Where the `NCName` at `start` ends; `start` if there is none.
#[inline]
pub(super) fn local_name_end(text: &str, start: usize) -> usize {
    let bytes = text.as_bytes();
    let mut at = start;
    let mut class = NAME_START;
    while let Some(&byte) = bytes.get(at) {
        if ASCII[byte as usize] & class == 0 {
            return if byte < 0x80 {
                at
            } else {
                wide_name_end(text, start)
            };
        }
        class = NAME;
        at += 1;
    }
    at
}

#[cold]
fn wide_name_end(text: &str, start: usize) -> usize {
    let rest = &text[start..];
    if !rest.starts_with(is_name_start) {
        return start;
    }
    start + rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())
}

/// Where the `Nmtoken` at `start` ends; `start` if there is none.
pub(super) fn token_end(text: &str, start: usize) -> usize {
    let rest = &text[start..];
    let length = rest.find(|c| c != ':' && !is_name_char(c));
    start + length.unwrap_or(rest.len())
}

/// Whether this is an XML `Name`, in which colons may stand anywhere.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c| c == ':' || is_name_start(c)) && token_end(text, 0) == text.len()
}

/// Whether this is a `QName`: a local name, perhaps after a prefix and a colon.
pub fn is_qualified_name(text: &str) -> bool {
    let is_local = |part: &str| !part.is_empty() && local_name_end(part, 0) == part.len();
    text.splitn(2, ':').all(is_local)
}
