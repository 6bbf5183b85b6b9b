//! Any text as a NATS key, and any bytes as a header value.

const DIGITS: &[u8; 16] = b"0123456789abcdef";

fn digits(byte: u8) -> [char; 2] {
    [byte >> 4, byte & 15].map(|digit| char::from(DIGITS[usize::from(digit)]))
}

fn byte_of(digits: &[u8; 2]) -> Option<u8> {
    let [high, low] = digits.map(|digit| char::from(digit).to_digit(16));
    Some((high? << 4 | low?) as u8)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().copied().flat_map(digits).collect()
}

pub fn unhex(text: &str) -> Option<Vec<u8>> {
    text.as_bytes().as_chunks().0.iter().map(byte_of).collect()
}

/// Writes whatever a subject might misread, dots included, as `=` and two hex digits.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'/') {
            escaped.push(char::from(byte));
        } else {
            escaped.push('=');
            escaped.extend(digits(byte));
        }
    }
    escaped
}

/// Reads `mark` and two hex digits as one byte.
pub fn unescape(text: &str, mark: char) -> Option<String> {
    let mut pieces = text.split(mark).map(str::as_bytes);
    let mut bytes = pieces.next()?.to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_first_chunk()?;
        bytes.push(byte_of(digits)?);
        bytes.extend_from_slice(rest);
    }
    String::from_utf8(bytes).ok()
}
