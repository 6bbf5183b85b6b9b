//! Checks a block for valid UTF-8 and allowed characters at once, so that no token is checked again.

use memchr::{memchr_iter, memchr2};

/// What cannot be part of a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::xml) enum Stray {
    /// A control character other than tab, LF and CR.
    Control(u8),
    /// U+FFFE or U+FFFF.
    NonCharacter,
    /// Bytes that are not in the encoding.
    Undecodable,
}

/// How many bytes at the start are whole allowed characters, and what stands after them.
///
/// A character that `bytes` cuts short is stray only if it is the `last` of the input.
pub(in crate::xml) fn allowed_prefix(bytes: &[u8], last: bool) -> (usize, Option<Stray>) {
    let (mut end, mut stray) = (bytes.len(), None);
    let (controls, all) = bytes.iter().fold((0, 0), |(controls, all), &byte| {
        (controls | u8::from(is_control(byte)), all | byte)
    });
    if controls != 0 {
        end = bytes.iter().take_while(|&&byte| !is_control(byte)).count();
        stray = Some(Stray::Control(bytes[end]));
    }
    if all.is_ascii() {
        return (end, stray);
    }
    if let Err(error) = simdutf8::compat::from_utf8(&bytes[..end]) {
        end = error.valid_up_to();
        let is_final = last || stray.is_some() || error.error_len().is_some();
        stray = is_final.then_some(Stray::Undecodable);
    }
    let is_non_character = |&at: &usize| bytes[at + 1] == 0xBF && bytes[at + 2] >= 0xBE;
    match memchr_iter(0xEF, &bytes[..end]).find(is_non_character) {
        Some(at) => (at, Some(Stray::NonCharacter)),
        None => (end, stray),
    }
}

#[inline]
pub(in crate::xml) fn is_control(byte: u8) -> bool {
    (byte < 0x20) & (byte != b'\t') & (byte != b'\n') & (byte != b'\r')
}

/// Whether character data in these bytes might hold a line end to normalise, or a `]]>`.
pub(in crate::xml) fn needs_care(bytes: &[u8]) -> bool {
    memchr2(b'\r', b']', bytes).is_some()
}
