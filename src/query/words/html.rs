//! Feeds carry HTML escaped inside their text. This reads it as a browser would show it.

use memchr::memchr2;

/// The text with each tag made a space and each entity decoded.
#[inline]
pub(super) fn visible<'t>(text: &'t str, buffer: &'t mut String) -> &'t str {
    if memchr2(b'<', b'&', text.as_bytes()).is_none() {
        return text;
    }
    buffer.clear();
    let mut rest = text;
    while let Some(at) = memchr2(b'<', b'&', rest.as_bytes()) {
        buffer.push_str(&rest[..at]);
        rest = &rest[at..];
        let length = tag(rest, buffer).or_else(|| entity(rest, buffer));
        if length.is_none() {
            buffer.push_str(&rest[..1]);
        }
        rest = &rest[length.unwrap_or(1)..];
    }
    buffer.push_str(rest);
    buffer
}

/// `'<' '/'? [A-Za-z] [^<>]* '>'`; gives its length.
fn tag(text: &str, out: &mut String) -> Option<usize> {
    let inside = text.strip_prefix('<')?;
    let name = inside.strip_prefix('/').unwrap_or(inside).as_bytes();
    name.first().filter(|first| first.is_ascii_alphabetic())?;
    let end = memchr2(b'<', b'>', name).filter(|&end| name[end] == b'>')?;
    out.push(' ');
    Some(text.len() - name.len() + end + 1)
}

/// `'&' (Name | '#' Digits | '#x' HexDigits) ';'`; gives its length.
fn entity(text: &str, out: &mut String) -> Option<usize> {
    let body = text.strip_prefix('&')?;
    let end = body.find(|next: char| !next.is_ascii_alphanumeric() && next != '#')?;
    let body = body[end..].starts_with(';').then(|| &body[..end])?;
    let length = body.len() + 2;
    match body.strip_prefix('#') {
        Some(number) => numbered(number, out)?,
        None => {
            let decoded = htmlize::ENTITIES.get(&text.as_bytes()[..length])?;
            out.push_str(str::from_utf8(decoded).ok()?);
        }
    }
    Some(length)
}

fn numbered(number: &str, out: &mut String) -> Option<()> {
    let (digits, radix) = number
        .strip_prefix(['x', 'X'])
        .map_or((number, 10), |hex| (hex, 16));
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return None;
    }
    match u32::from_str_radix(digits, radix).unwrap_or(u32::MAX) {
        // Browsers read these as windows-1252.
        code @ 0x80..=0x9f => {
            out.push_str(
                &encoding_rs::WINDOWS_1252
                    .decode_without_bom_handling(&[code as u8])
                    .0,
            );
        }
        code => out.push(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER)),
    }
    Some(())
}
