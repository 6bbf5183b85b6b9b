//! Document type definitions, as far as a parser that does not validate needs them: entities,
//! attribute defaults and types. The other declarations are only checked.

mod cursor;
mod declarations;
mod subset;

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;

use super::chars::token_end;
use super::declaration::Declaration;
use super::document::Role;
use super::encoding::Encoding;
use super::error::{ErrorKind, XmlError};
use super::fault::{Checked, Fault};
use super::input::{Lines, allowed_prefix};
use super::options::ReadOptions;
use super::reference::Resolver;
pub(super) use cursor::Cursor;
pub(super) use subset::read_doctype;

/// The entities, attribute defaults and ID rules of a DTD. Parse it once and share it.
#[derive(Clone, Debug, Default)]
pub struct Dtd {
    entities: HashMap<Box<str>, Entity>,
    /// By the element's name as written.
    attributes: HashMap<Box<str>, AttributeList>,
    /// Whether any attribute has a default, or a type whose values lose spaces.
    changes_attributes: bool,
    declares_ids: bool,
    declares_references: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Entity {
    Internal(Arc<Replacement>),
    External,
}

/// An internal entity's replacement text.
#[derive(Debug)]
pub(super) struct Replacement {
    pub name: String,
    pub text: String,
    /// Whether it has neither markup nor references.
    pub is_text: bool,
    /// What one expansion counts against the limit. The entities within count when they expand.
    pub cost: usize,
}

impl Replacement {
    fn new(name: &str, text: String) -> Self {
        let starts = text.match_indices('&').map(|(at, _)| at);
        let references: usize = starts.map(|at| token_end(&text, at + 1) - at).sum();
        let semicolons = text.matches('&').count().min(text.len() - references);
        Self {
            name: name.into(),
            is_text: !text.contains(['<', '&']) && !text.contains("]]>"),
            // References are not free, or empty entities could take any time.
            cost: (text.len() - references - semicolons + references.div_ceil(16)).max(1),
            text,
        }
    }
}

#[derive(Clone, Debug, Default)]
struct AttributeList {
    declared: HashMap<Box<str>, DeclaredAttribute>,
    /// The names of those with a default, in the order declared.
    defaulted: Vec<Box<str>>,
}

#[derive(Clone, Debug)]
pub(super) struct DeclaredAttribute {
    pub role: Role,
    /// Whether its type is any but `CDATA`.
    pub is_tokens: bool,
    pub default: Option<String>,
}

impl Dtd {
    /// Reads a DTD file, or a stream's `dtd` setting, in the syntax of an external subset.
    ///
    /// Entities that it names in other files are not read.
    pub fn parse(bytes: &[u8]) -> Result<Self, XmlError> {
        let text = decode(bytes);
        let mut resolver = Resolver::new(&ReadOptions::default());
        if let Err(fault) = read_file(&text, &mut resolver) {
            let mut lines = Lines::default();
            lines.advance(&text.as_bytes()[..fault.at()]);
            return Err(fault.placed(lines.place));
        }
        Ok(resolver
            .doctype
            .own
            .map(Arc::unwrap_or_clone)
            .unwrap_or_default())
    }

    /// The first declaration of an attribute binds.
    fn declare_attribute(&mut self, element: &str, name: &str, attribute: DeclaredAttribute) {
        let list = self.attributes.entry(element.into()).or_default();
        if list.declared.contains_key(name) {
            return;
        }
        self.changes_attributes |= attribute.is_tokens || attribute.default.is_some();
        self.declares_ids |= attribute.role == Role::Id;
        self.declares_references |= attribute.role == Role::Reference;
        if attribute.default.is_some() {
            list.defaulted.push(name.into());
        }
        list.declared.insert(name.into(), attribute);
    }
}

/// By the mark; else as UTF-8 if it is that, since a setting keeps the declaration of the file
/// that it was pasted from; else as declared.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let lossy = String::from_utf8_lossy(bytes);
    let declared = match (&lossy, Declaration::read_text_declaration(&lossy)) {
        (Cow::Owned(_), Ok(declaration)) => declaration.label.and_then(|label| label.parse().ok()),
        _ => None,
    };
    declared.unwrap_or(Encoding::UTF_8).0.decode(bytes).0
}

fn read_file(text: &str, resolver: &mut Resolver) -> Checked {
    if let (at, Some(_)) = allowed_prefix(text.as_bytes(), true) {
        let cause = "a character that XML does not allow";
        return Err(Fault::new(ErrorKind::Encoding, at, cause));
    }
    let start = match Declaration::starts(text.as_bytes()) {
        true => Declaration::read_text_declaration(text)?.end,
        false => 0,
    };
    subset::read_external(text, start, resolver)
}

/// What is declared for one document: by its internal subset first, then by the supplied DTD.
#[derive(Clone, Debug)]
pub(super) struct Doctype {
    own: Option<Arc<Dtd>>,
    supplied: Option<Arc<Dtd>>,
    /// Whether some declarations are unread, so that an unknown entity is no error.
    pub permits_undeclared: bool,
    /// Whether a start tag may read differently for what is declared.
    pub changes_attributes: bool,
}

impl Doctype {
    pub fn new(supplied: Option<Arc<Dtd>>) -> Self {
        let mut doctype = Self {
            own: None,
            supplied,
            permits_undeclared: false,
            changes_attributes: false,
        };
        doctype.reset();
        doctype
    }

    /// Forgets the document's own declarations.
    #[inline]
    pub fn reset(&mut self) {
        self.own = None;
        self.permits_undeclared = false;
        self.changes_attributes = self
            .supplied
            .as_ref()
            .is_some_and(|dtd| dtd.changes_attributes);
    }

    /// Whether the document reads the same without it.
    pub fn is_empty(&self) -> bool {
        self.both().next().is_none() && !self.permits_undeclared
    }

    /// Whether any attribute is declared to have this role.
    #[inline]
    pub fn declares(&self, role: Role) -> bool {
        self.both().any(|dtd| match role {
            Role::Id => dtd.declares_ids,
            Role::Reference => dtd.declares_references,
            Role::Plain => false,
        })
    }

    pub fn entity(&self, name: &str) -> Option<&Entity> {
        self.both().find_map(|dtd| dtd.entities.get(name))
    }

    pub fn attributes_of(&self, element: &str) -> Attributes<'_> {
        Attributes(
            [self.own.as_deref(), self.supplied.as_deref()].map(|dtd| dtd?.attributes.get(element)),
        )
    }

    #[inline]
    fn both(&self) -> impl Iterator<Item = &Dtd> {
        self.own
            .as_deref()
            .into_iter()
            .chain(self.supplied.as_deref())
    }
}

/// The attributes declared for one element, in the internal subset and in the supplied DTD.
#[derive(Clone, Copy)]
pub(super) struct Attributes<'a>([Option<&'a AttributeList>; 2]);

impl<'a> Attributes<'a> {
    pub fn find(self, name: &str) -> Option<&'a DeclaredAttribute> {
        self.0
            .iter()
            .flatten()
            .find_map(|list| list.declared.get(name))
    }

    /// The names and values of the defaults.
    pub fn defaults(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let [own, supplied] = self.0;
        let names = |list: Option<&'a AttributeList>| {
            let defaulted = list.into_iter().flat_map(|list| &list.defaulted);
            defaulted.map(|name| &**name)
        };
        let is_first = move |name: &&str| own.is_none_or(|own| !own.declared.contains_key(*name));
        let binding = names(own).chain(names(supplied).filter(is_first));
        binding.filter_map(move |name| Some((name, self.find(name)?.default.as_deref()?)))
    }
}

/// The value of an attribute whose type is not `CDATA`: single spaces, and none at the ends.
pub(super) fn collapse_spaces(value: &str) -> Cow<'_, str> {
    let tokens = || value.split(' ');
    match tokens().any(str::is_empty) {
        true => Vec::from_iter(tokens().filter(|token| !token.is_empty()))
            .join(" ")
            .into(),
        false => value.into(),
    }
}
