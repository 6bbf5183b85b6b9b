//! Text to words: escaped HTML read as a reader sees it, then NFKC, case folding and splitting.
//!
//! Queries and documents go through the same code, so they always agree on what a word is.

mod html;
mod unicode;

use std::ops::Deref;

use wide::u8x16;

use unicode::Class;

/// ASCII text is split this many bytes at a time.
const BLOCK: usize = 64;
/// Follows the folded text, so that a block or a word's head can be read anywhere in it.
const PADDING: &str = match str::from_utf8(&[0; BLOCK]) {
    Ok(zeros) => zeros,
    Err(_) => unreachable!(),
};

/// One folded word.
#[derive(Clone, Copy)]
pub struct Word<'w> {
    padded: &'w str,
    start: usize,
    end: usize,
}

impl Word<'_> {
    /// Its length in bytes.
    #[inline]
    pub fn length(self) -> usize {
        self.end - self.start
    }

    /// Its first 16 bytes, little-endian and filled with zeros: a whole key for a shorter word.
    #[inline]
    pub fn head(self) -> u128 {
        let bytes = self.padded.as_bytes()[self.start..].first_chunk();
        let bytes = u128::from_le_bytes(*bytes.expect("the text is padded"));
        bytes & (u128::MAX >> (8 * (16 - self.length().clamp(1, 16))))
    }
}

impl Deref for Word<'_> {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        &self.padded[self.start..self.end]
    }
}

/// Splits text into words, reusing its buffers.
#[derive(Default)]
pub struct Words {
    visible: String,
    folded: String,
}

impl Words {
    /// Gives each word of a text node, in order.
    #[inline]
    pub fn scan(&mut self, text: &str, each: impl FnMut(Word<'_>)) {
        if text.bytes().all(|byte| byte.is_ascii_whitespace()) {
            return;
        }
        let text = html::visible(text, &mut self.visible);
        split(text, &mut self.folded, each);
    }

    /// The words of a query's term, in which nothing is markup.
    pub fn of_term(term: &str) -> Vec<String> {
        let mut words = Vec::new();
        let mut folded = String::with_capacity(term.len() + BLOCK);
        split(term, &mut folded, |word| words.push(word.to_string()));
        words
    }
}

#[inline]
fn split(text: &str, folded: &mut String, mut each: impl FnMut(Word<'_>)) {
    folded.clear();
    let is_ascii = text.is_ascii();
    if is_ascii {
        folded.push_str(text);
    } else {
        unicode::fold(text, folded);
    }
    folded.push_str(PADDING);
    folded.make_ascii_lowercase();
    let padded = folded.as_str();
    let each = |start, end| each(Word { padded, start, end });
    if is_ascii {
        split_ascii(padded.as_bytes(), each);
    } else {
        split_unicode(&padded[..=padded.len() - BLOCK], each);
    }
}

/// Finds the edges of words as the bits that differ from their neighbours in a block's mask.
#[inline]
fn split_ascii(padded: &[u8], mut each: impl FnMut(usize, usize)) {
    let mut open = None;
    for (base, block) in (0..).step_by(BLOCK).zip(padded.as_chunks::<BLOCK>().0) {
        let letters = letters(block);
        let before = letters << 1 | u64::from(open.is_some());
        let (mut starts, mut ends) = (letters & !before, !letters & before);
        let next = |bits: &mut u64| {
            let at = base + bits.trailing_zeros() as usize;
            *bits &= bits.wrapping_sub(1);
            at
        };
        while ends != 0 {
            let start = open.take().unwrap_or_else(|| next(&mut starts));
            each(start, next(&mut ends));
        }
        if starts != 0 {
            open = Some(next(&mut starts));
        }
    }
}

/// A bit for each byte that is a digit or a lower-case letter.
#[inline]
fn letters(block: &[u8; BLOCK]) -> u64 {
    let lanes = block.as_chunks::<16>().0.iter().rev();
    lanes.fold(0, |mask, lane| {
        let bytes = u8x16::from(*lane);
        let within = |low, high| {
            bytes
                .max(u8x16::splat(low))
                .min(u8x16::splat(high))
                .simd_eq(bytes)
        };
        mask << 16 | u64::from((within(b'a', b'z') | within(b'0', b'9')).to_bitmask())
    })
}

/// The text must end in a break.
fn split_unicode(text: &str, mut each: impl FnMut(usize, usize)) {
    let mut open = None;
    for (at, character) in text.char_indices() {
        let class = unicode::class(character);
        if class == Class::Letter {
            open = open.or(Some(at));
            continue;
        }
        if let Some(start) = open.take() {
            each(start, at);
        }
        if class == Class::Alone {
            each(at, at + character.len_utf8());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> String {
        let mut found = Vec::new();
        Words::default().scan(text, |word| found.push(word.to_string()));
        found.join("|")
    }

    #[test]
    fn words_are_folded_runs_of_letters_digits_and_marks() {
        for (text, want) in [
            ("Gale-force 9, at 06:30!", "gale|force|9|at|06|30"),
            ("STRAßE ΟΔΟΣ", "strasse|οδοσ"),
            ("cafe\u{301} café", "café|café"),
            ("ﬁve ＪＲ２ ½", "five|jr2|1|2"),
            ("हिन्दी में", "हिन्दी|में"),
            ("大雨でﾃﾞｰﾀabc", "大|雨|で|デ|ー|タ|abc"),
            ("\u{1112}\u{1161}\u{11ab}글 𠮷x", "한|글|𠮷|x"),
            ("low\u{a0}tide’s", "low|tide|s"),
        ] {
            assert_eq!(words(text), want, "{text}");
        }
    }

    #[test]
    fn escaped_html_reads_as_it_shows() {
        for (text, want) in [
            ("a<b class='x'>b</b>c", "a|b|c"),
            ("1 <2 and 3> 2 <x <y>", "1|2|and|3|2|x"),
            ("caf&eacute; &#67;&#x41;T &#138;", "café|cat|š"),
            ("R&D; &lt;b&gt; &amp;amp;", "r|d|b|amp"),
            ("&#xD800;a&#99999999999;b &#;", "a|b"),
        ] {
            assert_eq!(words(text), want, "{text}");
        }
    }

    #[test]
    fn blocks_split_as_characters_do() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (length, gaps) = (random.usize(..200), random.u8(2..100));
            let pick = |_| match random.u8(..gaps) {
                0 => *random.choice(&[' ', '/', ':', '@', '[', '`', '{']).unwrap(),
                _ => random.alphanumeric(),
            };
            let text: String = (0..length).map(pick).collect();
            assert_eq!(words(&text), words(&format!("{text}\u{a0}")), "{text}");
        }
    }
}
