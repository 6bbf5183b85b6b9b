//! Reads a DOCTYPE's internal subset, or a supplied DTD, with its parameter entities.
//!
//! In an internal subset a parameter entity may stand only between declarations. A supplied DTD
//! may also have them within declarations, and may have conditional sections.

use std::sync::Arc;

use foldhash::HashMap;

use super::cursor::Cursor;
use super::{DeclaredAttribute, Dtd, Entity, Replacement, collapse_spaces};
use crate::xml::error::ErrorKind;
use crate::xml::fault::{Checked, Fault, brief};
use crate::xml::parser::{check_comment, instruction_target, push_lines};
use crate::xml::pending::DOCTYPE;
use crate::xml::reference::{Reference, Resolver, check_nesting, read_reference};

/// Reads the DOCTYPE that is all of `text`.
///
/// `doctypedecl ::= '<!DOCTYPE' S Name (S ExternalID)? S? ('[' intSubset ']' S?)? '>'`
pub(in crate::xml) fn read_doctype(
    text: &str,
    standalone: bool,
    resolver: &mut Resolver,
) -> Checked {
    let mut cursor = Cursor {
        text,
        at: DOCTYPE.len(),
    };
    cursor.expect_space()?;
    cursor.name()?;
    if cursor.skip_space() && !cursor.rest().starts_with(['[', '>']) {
        cursor.external_id()?;
        cursor.skip_space();
        resolver.doctype.permits_undeclared = !standalone;
    }
    if cursor.take("[") {
        Subset::new(resolver, false, standalone).declarations(&mut cursor)?;
        cursor.expect("]")?;
        cursor.skip_space();
    }
    let doctype = &mut resolver.doctype;
    doctype.changes_attributes |= doctype
        .own
        .as_ref()
        .is_some_and(|own| own.changes_attributes);
    cursor.expect(">")
}

/// Reads an external subset, from `at` to the end of `text`.
pub(super) fn read_external(text: &str, at: usize, resolver: &mut Resolver) -> Checked {
    Subset::new(resolver, true, false).all_declarations(Cursor { text, at })
}

struct Subset<'r> {
    resolver: &'r mut Resolver,
    is_external: bool,
    standalone: bool,
    parameters: HashMap<Box<str>, Entity>,
    /// The parameter entities being read.
    open: Vec<Arc<Replacement>>,
    /// After an undeclared parameter entity, which might have overridden them, XML has a parser
    /// ignore entity and attribute declarations.
    ignoring: bool,
}

impl<'r> Subset<'r> {
    fn new(resolver: &'r mut Resolver, is_external: bool, standalone: bool) -> Self {
        Self {
            resolver,
            is_external,
            standalone,
            parameters: HashMap::default(),
            open: Vec::new(),
            ignoring: false,
        }
    }

    fn dtd(&mut self) -> &mut Dtd {
        Arc::make_mut(self.resolver.doctype.own.get_or_insert_default())
    }

    fn all_declarations(&mut self, mut cursor: Cursor) -> Checked {
        self.declarations(&mut cursor)?;
        match cursor.rest() {
            "" => Ok(()),
            _ => Err(cursor.expected("a declaration")),
        }
    }

    /// Reads up to the end of the text, or to a `]` that closes no conditional section.
    fn declarations(&mut self, cursor: &mut Cursor) -> Checked {
        let mut sections = 0usize;
        loop {
            cursor.skip_space();
            let (start, rest) = (cursor.at, cursor.rest());
            if sections > 0 && cursor.take("]]>") {
                sections -= 1;
            } else if sections == 0 && (rest.is_empty() || rest.starts_with(']')) {
                return Ok(());
            } else if rest.starts_with('%') {
                self.in_parameter(cursor, Self::all_declarations)?;
            } else if rest.starts_with("<!--") {
                cursor.skip_past(4, "-->")?;
                check_comment(cursor.text, start, cursor.at)?;
            } else if rest.starts_with("<?") {
                instruction_target(cursor.text, start)?;
                cursor.skip_past(2, "?>")?;
            } else if self.is_external && cursor.take("<![") {
                sections += usize::from(self.conditional_section(cursor)?);
            } else if self.is_external {
                self.external_declaration(cursor)?;
            } else {
                self.declaration(cursor)?;
            }
        }
    }

    /// Moves past the reference at the cursor, and has `read` go through the entity's text.
    fn in_parameter(
        &mut self,
        cursor: &mut Cursor,
        read: impl FnOnce(&mut Self, Cursor) -> Checked,
    ) -> Checked {
        let at = cursor.at;
        cursor.expect("%")?;
        let name = cursor.local_name()?;
        cursor.expect(";")?;
        self.resolver.doctype.permits_undeclared = !self.standalone;
        let entity = match self.parameters.get(name) {
            Some(Entity::Internal(entity)) => entity.clone(),
            None if self.standalone || self.is_external => {
                let cause = format!("the parameter entity %{}; is not declared", brief(name));
                return Err(Fault::malformed(at, cause));
            }
            // A supplied DTD stands in for whatever declarations a document keeps elsewhere.
            Some(Entity::External)
                if !self.is_external && self.resolver.doctype.supplied.is_none() =>
            {
                let cause = format!(
                    "%{}; is an external entity, which is never read",
                    brief(name)
                );
                return Err(Fault::new(ErrorKind::ExternalEntity, at, cause));
            }
            Some(Entity::External) => return Ok(()),
            None => {
                self.ignoring = true;
                return Ok(());
            }
        };
        check_nesting(&entity, self.open.iter(), at)?;
        self.resolver.spend(
            entity.text.len().max(1),
            if self.open.is_empty() { at } else { 0 },
        )?;
        let mark = self.resolver.notices.mark();
        self.open.push(entity.clone());
        let result = read(
            self,
            Cursor {
                text: &entity.text,
                at: 0,
            },
        );
        self.open.pop();
        self.resolver.notices.move_since(mark, at);
        result.map_err(|fault| match self.open.is_empty() {
            true => fault.in_entity(&format!("%{name}"), at),
            false => fault,
        })
    }

    /// After `<![`: says whether the section is included. If not, moves past it.
    fn conditional_section(&mut self, cursor: &mut Cursor) -> Checked<bool> {
        let (start, mut keyword) = (cursor.at, String::new());
        self.expand(cursor, '[', &mut keyword)?;
        cursor.expect("[")?;
        match keyword.trim() {
            "INCLUDE" => return Ok(true),
            "IGNORE" => {}
            _ => return Err(Fault::malformed(start, "expected INCLUDE or IGNORE")),
        }
        let mut open = 1;
        while open > 0 {
            let from = cursor.at;
            cursor.skip_past(0, "]]>")?;
            open = open + cursor.text[from..cursor.at].matches("<![").count() - 1;
        }
        Ok(false)
    }

    /// A declaration that may have parameter entities within it.
    fn external_declaration(&mut self, cursor: &mut Cursor) -> Checked {
        let (start, mut text) = (cursor.at, String::new());
        if !cursor.rest().starts_with("<!") {
            return Err(cursor.expected("a declaration"));
        }
        self.expand(cursor, '>', &mut text)?;
        cursor.expect(">")?;
        text.push('>');
        let is_as_written = text == cursor.text[start..cursor.at];
        let read = self.declaration(&mut Cursor { text: &text, at: 0 });
        read.map_err(|fault| {
            let within = if is_as_written { fault.at() } else { 0 };
            fault.moved(start + within)
        })
    }

    /// Copies up to `closer` or the end, with the parameter entities outside literals expanded.
    fn expand(&mut self, cursor: &mut Cursor, closer: char, out: &mut String) -> Checked {
        loop {
            let rest = cursor.rest();
            let run = rest.find(['%', '"', '\'', closer]).unwrap_or(rest.len());
            out.push_str(&rest[..run]);
            cursor.at += run;
            let start = cursor.at;
            match rest.as_bytes()[run..] {
                [b'%', next, ..] if next.is_ascii_whitespace() => cursor.at += 1,
                [b'%', ..] => {
                    out.push(' ');
                    self.in_parameter(cursor, |this, mut text| this.expand(&mut text, '\0', out))?;
                    out.push(' ');
                    continue;
                }
                [b'"' | b'\'', ..] => cursor.quoted().map(drop)?,
                _ => return Ok(()),
            }
            out.push_str(&cursor.text[start..cursor.at]);
        }
    }

    /// `markupdecl`, less comments and instructions.
    fn declaration(&mut self, cursor: &mut Cursor) -> Checked {
        let keywords = ["<!ELEMENT", "<!ATTLIST", "<!ENTITY", "<!NOTATION"];
        let keyword = keywords.into_iter().find(|keyword| cursor.take(keyword));
        let keyword = keyword.ok_or_else(|| cursor.expected("a declaration"))?;
        cursor.expect_space()?;
        match keyword {
            "<!ELEMENT" => cursor.element_declaration()?,
            "<!ATTLIST" => self.attribute_list(cursor)?,
            "<!ENTITY" => self.entity(cursor)?,
            _ => cursor.notation_declaration()?,
        }
        cursor.skip_space();
        cursor.expect(">")
    }

    /// `Name (S Name S AttType S DefaultDecl)*`
    fn attribute_list(&mut self, cursor: &mut Cursor) -> Checked {
        let element = cursor.name()?;
        while cursor.skip_space() && !cursor.rest().starts_with('>') {
            let name = cursor.name()?;
            cursor.expect_space()?;
            let (role, is_tokens) = cursor.attribute_type()?;
            cursor.expect_space()?;
            let mut default = self.default_value(cursor)?;
            if is_tokens {
                default = default.map(|value| collapse_spaces(&value).into_owned());
            }
            if !self.ignoring {
                let attribute = DeclaredAttribute {
                    role,
                    is_tokens,
                    default,
                };
                self.dtd().declare_attribute(element, name, attribute);
            }
        }
        Ok(())
    }

    /// `DefaultDecl ::= '#REQUIRED' | '#IMPLIED' | (('#FIXED' S)? AttValue)`
    fn default_value(&mut self, cursor: &mut Cursor) -> Checked<Option<String>> {
        if cursor.take("#REQUIRED") || cursor.take("#IMPLIED") {
            return Ok(None);
        }
        if cursor.take("#FIXED") {
            cursor.expect_space()?;
        }
        let (literal, mut value) = (cursor.quoted()?, String::new());
        self.resolver
            .normalize(literal.text, literal.at, !self.open.is_empty(), &mut value)?;
        Ok(Some(value))
    }

    /// `('%' S)? Name S (EntityValue | ExternalID (S 'NDATA' S Name)?)`
    fn entity(&mut self, cursor: &mut Cursor) -> Checked {
        let is_parameter = cursor.take("%");
        if is_parameter {
            cursor.expect_space()?;
        }
        let name = cursor.local_name()?;
        cursor.expect_space()?;
        let entity = if cursor.is_at_quote() {
            let mut text = String::new();
            self.entity_value(cursor.quoted()?, &mut text)?;
            Entity::Internal(Arc::new(Replacement::new(name, text)))
        } else {
            cursor.external_id()?;
            if !is_parameter && cursor.skip_space() && cursor.take("NDATA") {
                cursor.expect_space()?;
                cursor.name()?;
            }
            Entity::External
        };
        if !self.ignoring {
            let entities = match is_parameter {
                true => &mut self.parameters,
                false => &mut self.dtd().entities,
            };
            entities.entry(name.into()).or_insert(entity);
        }
        Ok(())
    }

    /// Appends the replacement text: character references and parameter entities are expanded
    /// now, general entities when it is used.
    fn entity_value(&mut self, mut literal: Cursor, out: &mut String) -> Checked {
        loop {
            let rest = literal.rest();
            let run = rest.find(['%', '&']).unwrap_or(rest.len());
            match self.open.is_empty() {
                true => push_lines(&rest[..run], out),
                false => out.push_str(&rest[..run]),
            }
            literal.at += run;
            match rest.as_bytes().get(run) {
                None => return Ok(()),
                Some(b'&') => self.reference_in_value(&mut literal, out)?,
                Some(_) if self.is_external => {
                    self.in_parameter(&mut literal, |this, text| this.entity_value(text, out))?;
                }
                Some(_) => {
                    let cause = "% in an entity's value in the internal subset; write &#37;";
                    return Err(Fault::malformed(literal.at, cause));
                }
            }
        }
    }

    fn reference_in_value(&mut self, literal: &mut Cursor, out: &mut String) -> Checked {
        let (at, notices) = (literal.at, &mut self.resolver.notices);
        let (reference, end) = read_reference(literal.text, at)?;
        match reference {
            Reference::Character(character) => out.push(character),
            Reference::Entity(_) => out.push_str(&literal.text[at..end]),
            Reference::Control(code) => {
                notices.note_controls(code, 1, at).map(|()| out.push(' '))?
            }
            Reference::Bare => notices.note_ampersand(at).map(|()| out.push_str("&amp;"))?,
        }
        literal.at = end;
        Ok(())
    }
}
