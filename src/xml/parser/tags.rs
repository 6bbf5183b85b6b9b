//! Start and end tags: names, attributes and namespaces.
//!
//! A tag that would read differently without the DTD, the repairs or the elements around its
//! record is written out again in full, and that text is read in its place. So the tables are
//! always those of the document's own `xml`.

use foldhash::HashSet;
use memchr::memchr2;

use super::{Parser, Piece};
use crate::xml::chars::{local_name_end, skip_space, token_end};
use crate::xml::document::{Attribute, NONE, Name, NodeId, Role, Span};
use crate::xml::dtd::collapse_spaces;
use crate::xml::error::ErrorKind;
use crate::xml::fault::{Checked, Fault, brief};
use crate::xml::fragment::write_attribute_value;
use crate::xml::reference::less_than_in_value;

/// Up to this many attributes are compared in pairs, which is quicker than hashing them.
const FEW_ATTRIBUTES: usize = 16;
/// Defaults count as entity expansion beyond this many bytes in one tag.
const FREE_DEFAULT_BYTES: usize = 256;

/// A name's start, the start of its local part, and its end, in the text being read.
#[derive(Clone, Copy, Debug)]
struct WrittenName {
    start: usize,
    local: usize,
    end: usize,
}

impl WrittenName {
    /// `QName ::= (NCName ':')? NCName`
    #[inline]
    fn read(text: &str, start: usize) -> Checked<Self> {
        let (mut local, mut end) = (start, local_name_end(text, start));
        if end > start && text.as_bytes().get(end) == Some(&b':') {
            local = end + 1;
            end = local_name_end(text, local);
        }
        match end > local {
            true => Ok(Self { start, local, end }),
            false => Err(Fault::expected("a name", text, end)),
        }
    }

    #[inline]
    fn whole(self, text: &str) -> &str {
        &text[self.start..self.end]
    }

    #[inline]
    fn local(self, text: &str) -> &str {
        &text[self.local..self.end]
    }

    #[inline]
    fn prefix(self, text: &str) -> Option<&str> {
        (self.local > self.start).then(|| &text[self.start..self.local - 1])
    }

    /// The prefix that an attribute of this name declares; empty for the default namespace.
    #[inline]
    fn declared_prefix(self, text: &str) -> Option<&str> {
        match &text.as_bytes()[self.start..self.end] {
            b"xmlns" => Some(""),
            [b'x', b'm', b'l', b'n', b's', b':', ..] => Some(self.local(text)),
            _ => None,
        }
    }
}

/// An attribute or a namespace declaration, with its normalised value in `strings`.
#[derive(Clone, Copy, Debug)]
pub(super) struct WrittenAttribute {
    name: WrittenName,
    value: Span,
}

/// A start tag whose attributes are in the parser's list.
#[derive(Clone, Copy)]
struct Tag {
    name: WrittenName,
    end: usize,
    is_empty: bool,
    /// Whether a value needed an entity or a repair.
    is_changed: bool,
}

impl Parser {
    #[inline]
    pub(super) fn start_tag(&mut self, piece: Piece, from: usize) -> Checked {
        let name = WrittenName::read(piece.text, from + 1)?;
        if self.outside {
            return self.start_tag_outside(piece, name);
        }
        self.element(piece, name, false)
    }

    /// A start tag between records: either a record's own, or one of the skeleton.
    #[inline(never)]
    fn start_tag_outside(&mut self, piece: Piece, name: WrittenName) -> Checked {
        let from = name.start - 1;
        self.last_boundary = Some(from);
        self.trim_skeleton();
        self.tree.copied = from;
        let (written, depth) = (name.whole(piece.text), self.tree.depth);
        if let Some(skeleton) = self
            .skeleton
            .as_mut()
            .filter(|s| s.split.selects(written, depth))
        {
            let inherits = self.tree.namespaces.newest != NONE;
            std::mem::swap(&mut self.tree, &mut skeleton.idle);
            (self.outside, self.depth_around, self.tree.copied) = (false, depth, from);
            return self.element(piece, name, inherits);
        }
        let scope = self.tree.namespaces.newest;
        if let Err(fault) = self.element(piece, name, false) {
            self.tree.namespaces.unwind(&self.tree.document, scope);
            return Err(fault);
        }
        // Only the name is needed from the source, for the end tag.
        self.tree.copy(piece.text, name.end.max(self.tree.copied));
        if let Some(skeleton) = &mut self.skeleton {
            skeleton.keep(&self.tree);
        }
        let strings = self.tree.document.strings.len();
        self.check_size(strings, from)
    }

    #[inline(always)]
    fn element(&mut self, piece: Piece, name: WrittenName, inherits: bool) -> Checked {
        let strings = self.tree.document.strings.len();
        let tag = self.read_attributes(piece, name)?;
        let is_declared = self.resolver.doctype.changes_attributes;
        if tag.is_changed || inherits || (is_declared && self.dtd_changes(piece.text, name)) {
            return self.rewrite(piece, tag, strings, inherits);
        }
        self.add_element(piece.text, tag)
    }

    /// `STag ::= '<' QName (S Attribute)* S? '>'`, and likewise `EmptyElemTag`.
    #[inline(always)]
    fn read_attributes(&mut self, piece: Piece, name: WrittenName) -> Checked<Tag> {
        let text = piece.text;
        self.attributes.clear();
        let (mut at, mut is_changed) = (name.end, false);
        loop {
            let next = skip_space(text, at);
            let is_empty = match &text.as_bytes()[next..] {
                [b'>', ..] => false,
                [b'/', b'>', ..] => true,
                _ if next == at => return Err(Fault::expected("a space, > or />", text, at)),
                _ => {
                    at = self.read_attribute(piece, next, &mut is_changed)?;
                    continue;
                }
            };
            let end = next + 1 + usize::from(is_empty);
            return Ok(Tag {
                name,
                end,
                is_empty,
                is_changed,
            });
        }
    }

    /// `Attribute ::= QName S? '=' S? AttValue`. Says where it ends.
    fn read_attribute(&mut self, piece: Piece, at: usize, is_changed: &mut bool) -> Checked<usize> {
        let (text, bytes) = (piece.text, piece.text.as_bytes());
        let name = WrittenName::read(text, at)?;
        let equals = skip_space(text, name.end);
        if bytes.get(equals) != Some(&b'=') {
            return Err(Fault::expected("= after an attribute's name", text, equals));
        }
        let open = skip_space(text, equals + 1);
        let Some(&quote @ (b'"' | b'\'')) = bytes.get(open) else {
            return Err(Fault::expected("a quoted attribute value", text, open));
        };
        let start = open + 1;
        let is_plain = |&&byte: &&u8| byte != quote && byte != b'&' && byte != b'<' && byte >= b' ';
        let mut end = start + bytes[start..].iter().take_while(is_plain).count();
        let strings = &mut self.tree.document.strings;
        let mut value = Span::append(strings, &text[start..end]);
        if bytes.get(end) != Some(&quote) {
            let plain = end;
            end += memchr2(quote, b'<', &bytes[end..]).unwrap_or(bytes.len() - end);
            if bytes.get(end) != Some(&quote) {
                return Err(less_than_in_value(end));
            }
            let in_entity = piece.entity_depth.is_some();
            *is_changed |= self
                .resolver
                .normalize(&text[..end], plain, in_entity, strings)?;
            value.end = strings.len() as u32;
        }
        self.attributes.push(WrittenAttribute { name, value });
        Ok(end + 1)
    }

    /// Whether the DTD adds a default to the tag just read, or takes spaces out of a value.
    #[inline(never)]
    fn dtd_changes(&self, text: &str, name: WrittenName) -> bool {
        let lists = self.resolver.doctype.attributes_of(name.whole(text));
        let mut defaults_given = 0;
        for attribute in &self.attributes {
            let Some(declared) = lists.find(attribute.name.whole(text)) else {
                continue;
            };
            defaults_given += usize::from(declared.default.is_some());
            let value = &self.tree.document.strings[attribute.value.range()];
            if declared.is_tokens && collapse_spaces(value) != value {
                return true;
            }
        }
        lists.defaults().nth(defaults_given).is_some()
    }

    /// Puts the tag's full form in its place. `strings` is where its values start.
    #[cold]
    fn rewrite(&mut self, piece: Piece, tag: Tag, strings: usize, inherits: bool) -> Checked {
        let from = tag.name.start - 1;
        let mut full = std::mem::take(&mut self.rewritten);
        let default_bytes = self.write_full_tag(piece.text, tag, inherits, &mut full);
        self.resolver
            .spend(default_bytes.saturating_sub(FREE_DEFAULT_BYTES), from)?;
        self.tree.copy(piece.text, from);
        self.tree.document.strings.truncate(strings);
        self.check_size(full.len(), from)?;

        self.tree.copied = 0;
        let added = self.add_full_tag(&full);
        if added.is_ok() {
            self.tree.copy(&full, full.len());
        }
        self.tree.copied = if added.is_ok() { tag.end } else { from };
        self.rewritten = full;
        added.map_err(|fault| fault.moved(from))
    }

    fn add_full_tag(&mut self, text: &str) -> Checked {
        let piece = Piece {
            text,
            last: true,
            careful: false,
            entity_depth: None,
        };
        let tag = self.read_attributes(piece, WrittenName::read(text, 1)?)?;
        self.add_element(text, tag)
    }

    /// Says how many of the bytes written are defaults.
    fn write_full_tag(&self, text: &str, tag: Tag, inherits: bool, out: &mut String) -> usize {
        let write = |name: &str, value: &str, out: &mut String| {
            out.extend([" ", name]);
            write_attribute_value(value, out);
        };
        out.clear();
        out.extend(["<", tag.name.whole(text)]);
        let lists = self.resolver.doctype.attributes_of(tag.name.whole(text));
        let mut given = HashSet::default();
        for attribute in &self.attributes {
            let name = attribute.name.whole(text);
            let value = &self.tree.document.strings[attribute.value.range()];
            match lists.find(name) {
                Some(declared) if declared.is_tokens => write(name, &collapse_spaces(value), out),
                _ => write(name, value, out),
            }
            given.insert(name);
        }
        let before_defaults = out.len();
        for (name, value) in lists.defaults().filter(|(name, _)| given.insert(name)) {
            write(name, value, out);
        }
        let default_bytes = out.len() - before_defaults;
        if let Some(skeleton) = self.skeleton.as_ref().filter(|_| inherits) {
            let declared = given.iter().filter_map(|name| match *name {
                "xmlns" => Some(""),
                other => other.strip_prefix("xmlns:"),
            });
            let scope = skeleton.idle.namespaces.newest;
            skeleton
                .idle
                .document
                .write_bindings(scope, NodeId(NONE), declared.collect(), out);
        }
        out.push_str(if tag.is_empty { "/>" } else { ">" });
        default_bytes
    }

    #[inline(always)]
    fn add_element(&mut self, text: &str, tag: Tag) -> Checked {
        let from = tag.name.start - 1;
        if self.tree.depth >= self.resolver.limits.max_depth {
            return Err(too_deep(self.resolver.limits.max_depth, from));
        }
        let first = self.tree.document.attributes.len();
        if !self.attributes.is_empty() {
            self.add_attributes(text)?;
        }
        let name = self.bind(text, tag.name, self.tree.namespaces.default)?;
        self.tree.open(name, from, first);
        if tag.is_empty {
            self.tree.close(tag.end);
        }
        Ok(())
    }

    /// Declares the tag's namespaces, which leaves only true attributes in the list, and adds those.
    fn add_attributes(&mut self, text: &str) -> Checked {
        let (tree, mut kept) = (&mut self.tree, 0);
        let attributes = &mut self.attributes[..];
        for nth in 0..attributes.len() {
            let WrittenAttribute { name, value } = attributes[nth];
            if let Some(prefix) = name.declared_prefix(text) {
                let declared = tree.namespaces.declare(&mut tree.document, prefix, value);
                declared.map_err(|cause| Fault::malformed(name.start, cause))?;
            } else {
                attributes[kept] = attributes[nth];
                kept += 1;
            }
        }
        self.attributes.truncate(kept);
        for &WrittenAttribute { name, value } in &self.attributes {
            let (name, role) = (self.bind(text, name, NONE)?, Role::Plain);
            self.tree
                .document
                .attributes
                .push(Attribute { name, role, value });
        }
        match kept {
            0 | 1 => Ok(()),
            _ => self.check_unique(text),
        }
    }

    /// The constraint "Attributes Unique": no two have the same local name and namespace.
    fn check_unique(&self, text: &str) -> Checked {
        let (written, rows) = (&self.attributes[..], &self.tree.document.attributes);
        let rows = &rows[rows.len() - written.len()..];
        let local = |nth: usize| &text.as_bytes()[written[nth].name.local..written[nth].name.end];
        let space = |nth: usize| {
            let Name {
                start,
                local,
                binding,
                ..
            } = rows[nth].name;
            (local > start, self.tree.namespaces.uri_hash(binding))
        };
        let uri = |nth: usize| {
            let binding = self
                .tree
                .document
                .bindings
                .get(rows[nth].name.binding as usize);
            binding.map(|binding| &self.tree.document.strings[binding.uri.range()])
        };
        let same = |a, b| local(a) == local(b) && space(a) == space(b) && uri(a) == uri(b);
        let repeats = |&nth: &usize| (0..nth).any(|earlier| same(earlier, nth));
        let repeated = if written.len() <= FEW_ATTRIBUTES {
            (1..written.len()).find(repeats)
        } else {
            let mut seen = HashSet::default();
            (0..written.len()).find(|nth| !seen.insert((local(*nth), space(*nth))) && repeats(nth))
        };
        repeated.map_or(Ok(()), |nth| {
            let name = written[nth].name;
            let cause = format!("the attribute {} is given twice", brief(name.whole(text)));
            Err(Fault::malformed(name.start, cause))
        })
    }

    /// A name as the tables hold it. Without a prefix it has the binding `unprefixed`.
    #[inline(always)]
    fn bind(&self, text: &str, name: WrittenName, unprefixed: u32) -> Checked<Name> {
        let binding = match name.prefix(text) {
            None => unprefixed,
            Some(prefix) => self.binding_of(prefix, name.start)?,
        };
        Ok(Name {
            start: self.tree.offset(name.start),
            local: self.tree.offset(name.local),
            end: self.tree.offset(name.end),
            binding,
        })
    }

    fn binding_of(&self, prefix: &str, at: usize) -> Checked<u32> {
        let binding = self.tree.namespaces.find(&self.tree.document, prefix);
        binding
            .or((prefix == "xml").then_some(NONE))
            .ok_or_else(|| {
                let cause = format!("the namespace prefix {} is not declared", brief(prefix));
                Fault::malformed(at, cause)
            })
    }

    /// `ETag ::= '</' QName S? '>'`
    #[inline]
    pub(super) fn end_tag(&mut self, piece: Piece, from: usize) -> Checked {
        let (text, start) = (piece.text, from + 2);
        if self.depth() <= piece.entity_depth.unwrap_or(0) {
            let name = brief(&text[start..token_end(text, start)]);
            return Err(Fault::malformed(
                from,
                format!("</{name}> has no start tag"),
            ));
        }
        let name = self.tree.open_name(text);
        if !text.as_bytes()[start..].starts_with(name) {
            return Err(self.bad_end_tag(text, from));
        }
        let close = skip_space(text, start + name.len());
        if text.as_bytes().get(close) != Some(&b'>') {
            return Err(self.bad_end_tag(text, from));
        }
        self.tree.close(close + 1);
        if self.outside {
            self.last_boundary = Some(from);
        }
        Ok(())
    }

    #[cold]
    fn bad_end_tag(&self, text: &str, from: usize) -> Fault {
        let end = token_end(text, from + 2);
        let found = &text[from + 2..end];
        if found.as_bytes() == self.tree.open_name(text) {
            return Fault::expected(">", text, skip_space(text, end));
        }
        let (wanted, found) = (self.open_name(text), brief(found));
        Fault::malformed(
            from,
            format!("mismatched end tag: expected </{wanted}>, found </{found}>"),
        )
    }
}

#[cold]
fn too_deep(limit: usize, at: usize) -> Fault {
    let cause = format!("elements nest past the depth limit of {limit} (max-depth)");
    Fault::new(ErrorKind::TooDeep, at, cause)
}
