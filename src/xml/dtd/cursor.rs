//! The small steps that declarations are read with.

use crate::xml::chars::{is_name, local_name_end, skip_space, token_end};
use crate::xml::fault::{Checked, Fault};

/// A place in some text.
pub(in crate::xml) struct Cursor<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn expected(&self, wanted: &str) -> Fault {
        Fault::expected(wanted, self.text, self.at)
    }

    /// Moves past `word` if it comes next.
    pub fn take(&mut self, word: &str) -> bool {
        let found = self.rest().starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    pub fn expect(&mut self, word: &str) -> Checked {
        self.take(word)
            .then_some(())
            .ok_or_else(|| self.expected(word))
    }

    /// Moves past any space, and says whether there was some.
    pub fn skip_space(&mut self) -> bool {
        let start = self.at;
        self.at = skip_space(self.text, start);
        self.at > start
    }

    pub fn expect_space(&mut self) -> Checked {
        self.skip_space()
            .then_some(())
            .ok_or_else(|| self.expected("a space"))
    }

    /// `Nmtoken ::= NameChar+`
    pub fn token(&mut self) -> Checked<&'a str> {
        self.take_to(token_end(self.text, self.at))
    }

    /// `Name ::= NameStartChar NameChar*`
    pub fn name(&mut self) -> Checked<&'a str> {
        let end = token_end(self.text, self.at);
        self.take_to(if is_name(&self.text[self.at..end]) {
            end
        } else {
            self.at
        })
    }

    /// A name without a colon, as entities and notations have.
    pub fn local_name(&mut self) -> Checked<&'a str> {
        self.take_to(local_name_end(self.text, self.at))
    }

    fn take_to(&mut self, end: usize) -> Checked<&'a str> {
        if end == self.at {
            return Err(self.expected("a name"));
        }
        Ok(&self.text[std::mem::replace(&mut self.at, end)..end])
    }

    pub fn is_at_quote(&self) -> bool {
        self.rest().starts_with(['"', '\''])
    }

    /// Moves past a quoted literal, and gives a cursor over what is between the quotes.
    pub fn quoted(&mut self) -> Checked<Self> {
        if !self.is_at_quote() {
            return Err(self.expected("a quoted value"));
        }
        let (quote, at) = (&self.rest()[..1], self.at + 1);
        let Some(length) = self.text[at..].find(quote) else {
            return Err(Fault::malformed(self.at, "this quote is never closed"));
        };
        self.at = at + length + 1;
        Ok(Self {
            text: &self.text[..at + length],
            at,
        })
    }

    /// Moves past the next `closer`, which lies `skipped` bytes on or further.
    pub fn skip_past(&mut self, skipped: usize, closer: &str) -> Checked {
        let Some(length) = self.rest()[skipped..].find(closer) else {
            return Err(Fault::malformed(
                self.at,
                format!("no {closer} closes this"),
            ));
        };
        self.at += skipped + length + closer.len();
        Ok(())
    }
}
