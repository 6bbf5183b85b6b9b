//! Counts lines and columns in bulk, behind the parser, so that its loop need not.

use memchr::{memchr_iter, memrchr2};

use crate::xml::error::Place;

/// The place reached so far. A line ends at LF, CR or CRLF, as in XML.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::xml) struct Lines {
    pub place: Place,
    after_return: bool,
}

impl Lines {
    /// Moves past some UTF-8.
    pub fn advance(&mut self, bytes: &[u8]) {
        let Some(&last) = bytes.last() else { return };
        let mut line = bytes;
        if let Some(end) = memrchr2(b'\n', b'\r', bytes) {
            let returns = memchr_iter(b'\r', bytes);
            let lone_returns = returns.filter(|at| bytes.get(at + 1) != Some(&b'\n'));
            let ends = memchr_iter(b'\n', bytes).count() + lone_returns.count();
            let counted = self.after_return && bytes[0] == b'\n';
            self.place.line += ends as u64 - u64::from(counted);
            self.place.column = 1;
            line = &bytes[end + 1..];
        }
        self.place.column += characters(line);
        self.after_return = last == b'\r';
    }

    /// Moves past a text that by itself ends at this place. No line end spans either of its ends.
    pub fn jump(&mut self, end: Place) {
        self.place.line += end.line - 1;
        self.place.column = match end.line {
            1 => self.place.column + end.column - 1,
            _ => end.column,
        };
    }
}

fn characters(bytes: &[u8]) -> u64 {
    // Sums that fit in a byte let the compiler add a whole vector at a time.
    let count = |chunk: &[u8]| chunk.iter().map(|&b| u8::from(b as i8 >= -64)).sum::<u8>();
    bytes.chunks(192).map(|chunk| u64::from(count(chunk))).sum()
}
