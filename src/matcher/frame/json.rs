//! JSON strings and numbers, appended straight to a frame.

use wide::u8x16;

/// Appends a number.
#[inline]
pub(super) fn number(value: impl itoa::Integer, out: &mut String) {
    out.push_str(itoa::Buffer::new().format(value));
}

/// Appends a string in quotes.
#[inline]
pub(super) fn string(text: &str, out: &mut String) {
    out.reserve(text.len() + 2);
    out.push('"');
    let mut rest = text;
    while let Some(at) = first_to_escape(rest.as_bytes()) {
        out.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'"' => out.push_str("\\\""),
            b'\\' => out.push_str("\\\\"),
            b'\n' => out.push_str("\\n"),
            b'\r' => out.push_str("\\r"),
            b'\t' => out.push_str("\\t"),
            control => out.push_str(&format!("\\u{control:04x}")),
        }
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
}

#[inline]
fn first_to_escape(bytes: &[u8]) -> Option<usize> {
    let (lanes, tail) = bytes.as_chunks::<16>();
    for (base, lane) in (0..).step_by(16).zip(lanes) {
        let lane = u8x16::from(*lane);
        let is = |byte| lane.simd_eq(u8x16::splat(byte));
        let found =
            (is(b'"') | is(b'\\') | lane.min(u8x16::splat(0x1f)).simd_eq(lane)).to_bitmask();
        if found != 0 {
            return Some(base + found.trailing_zeros() as usize);
        }
    }
    let at = tail
        .iter()
        .position(|byte| matches!(byte, b'"' | b'\\' | ..0x20))?;
    Some(lanes.len() * 16 + at)
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_text_reads_back() {
        let all: String = ('\0'..='\u{100}').collect();
        for (start, _) in all.char_indices() {
            let mut out = String::new();
            super::string(&all[start..], &mut out);
            assert_eq!(serde_json::from_str::<String>(&out).unwrap(), all[start..]);
        }
    }
}
