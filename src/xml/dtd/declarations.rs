//! The grammar of the parts of declarations that no entity bears on.

use super::cursor::Cursor;
use crate::xml::document::Role;
use crate::xml::fault::{Checked, Fault};

impl Cursor<'_> {
    /// `elementdecl ::= '<!ELEMENT' S Name S contentspec S? '>'`, from the name to the end of
    /// the content.
    pub(super) fn element_declaration(&mut self) -> Checked {
        self.name()?;
        self.expect_space()?;
        if self.take("EMPTY") || self.take("ANY") {
            return Ok(());
        }
        self.expect("(")?;
        self.skip_space();
        match self.take("#PCDATA") {
            true => self.mixed_content(),
            false => self.element_content(),
        }
    }

    /// `Mixed ::= '(' S? '#PCDATA' (S? '|' S? Name)* S? ')*' | '(' S? '#PCDATA' S? ')'`
    fn mixed_content(&mut self) -> Checked {
        let mut has_names = false;
        self.skip_space();
        while self.take("|") {
            self.skip_space();
            self.name()?;
            self.skip_space();
            has_names = true;
        }
        match self.take(")*") || (!has_names && self.take(")")) {
            true => Ok(()),
            false => Err(self.expected("| or )*")),
        }
    }

    /// `children ::= (choice | seq) ('?' | '*' | '+')?`, after its first `(`.
    fn element_content(&mut self) -> Checked {
        // The separator of each open group, once it is known.
        let mut groups = vec![None];
        while !groups.is_empty() {
            self.skip_space();
            if self.take("(") {
                groups.push(None);
                continue;
            }
            self.name()?;
            self.skip_repetition();
            while let Some(separator) = groups.last_mut() {
                self.skip_space();
                if !self.take(")") {
                    let allowed = |next: &&str| separator.is_none_or(|known| known == *next);
                    let found = ["|", ","]
                        .into_iter()
                        .filter(allowed)
                        .find(|s| self.take(s));
                    *separator = Some(found.ok_or_else(|| self.expected("a separator or )"))?);
                    break;
                }
                self.skip_repetition();
                groups.pop();
            }
        }
        Ok(())
    }

    fn skip_repetition(&mut self) {
        self.at += usize::from(self.rest().starts_with(['?', '*', '+']));
    }

    /// `AttType`: the role that it gives, and whether it is any type but `CDATA`.
    pub(super) fn attribute_type(&mut self) -> Checked<(Role, bool)> {
        if self.take("(") {
            self.enumeration(Self::token)?;
            return Ok((Role::Plain, true));
        }
        let start = self.at;
        match self.token()? {
            "CDATA" => Ok((Role::Plain, false)),
            "ID" => Ok((Role::Id, true)),
            "IDREF" | "IDREFS" => Ok((Role::Reference, true)),
            "ENTITY" | "ENTITIES" | "NMTOKEN" | "NMTOKENS" => Ok((Role::Plain, true)),
            "NOTATION" => {
                self.expect_space()?;
                self.expect("(")?;
                self.enumeration(Self::name)?;
                Ok((Role::Plain, true))
            }
            _ => Err(Fault::malformed(
                start,
                "expected an attribute type, such as CDATA",
            )),
        }
    }

    /// `S? item (S? '|' S? item)* S? ')'`
    fn enumeration<T>(&mut self, item: fn(&mut Self) -> Checked<T>) -> Checked {
        loop {
            self.skip_space();
            item(self)?;
            self.skip_space();
            if !self.take("|") {
                return self.expect(")");
            }
        }
    }

    /// `NotationDecl ::= '<!NOTATION' S Name S (ExternalID | PublicID) S? '>'`, from the name to
    /// the end of the ID.
    pub(super) fn notation_declaration(&mut self) -> Checked {
        self.local_name()?;
        self.expect_space()?;
        if !self.take("PUBLIC") {
            return self.external_id();
        }
        self.public_id()?;
        if self.skip_space() && self.is_at_quote() {
            self.quoted()?;
        }
        Ok(())
    }

    /// `ExternalID ::= 'SYSTEM' S SystemLiteral | 'PUBLIC' S PubidLiteral S SystemLiteral`
    pub(super) fn external_id(&mut self) -> Checked {
        if self.take("PUBLIC") {
            self.public_id()?;
        } else if !self.take("SYSTEM") {
            return Err(self.expected("SYSTEM or PUBLIC"));
        }
        self.expect_space()?;
        self.quoted().map(drop)
    }

    /// `S PubidLiteral`
    fn public_id(&mut self) -> Checked {
        self.expect_space()?;
        let id = self.quoted()?;
        let is_allowed =
            |c: char| c.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(c);
        match id.rest().find(|character| !is_allowed(character)) {
            Some(at) => Err(Fault::malformed(
                id.at + at,
                "a public ID cannot hold this character",
            )),
            None => Ok(()),
        }
    }
}
