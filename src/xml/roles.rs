//! Marks the attributes that are IDs and references, by the settings or else by the DTD.

use super::chars::is_name;
use super::document::{Attribute, Document, Role};
use super::dtd::Doctype;
use super::options::{ReadOptions, names};

impl Document {
    /// The ID that an attribute gives its element. Where nothing declares IDs, `id` and `xml:id`
    /// give one if the value is an XML name.
    pub fn id_given_by(&self, attribute: &Attribute) -> Option<&str> {
        let value = self.attribute_value(attribute);
        if self.declares_ids {
            Some(value.trim_ascii()).filter(|id| attribute.role == Role::Id && !id.is_empty())
        } else {
            (self.is_named_id(attribute) && is_name(value)).then_some(value)
        }
    }

    /// Whether an attribute is written `id` or `xml:id`.
    pub fn is_named_id(&self, attribute: &Attribute) -> bool {
        matches!(self.qualified(attribute.name), "id" | "xml:id")
    }
}

/// Gives a finished document's attributes their roles, if anything declares some.
#[inline]
pub(super) fn assign(document: &mut Document, options: &ReadOptions, doctype: &Doctype) {
    document.declares_ids = !options.ids.is_empty()
        || !options.refs.is_empty()
        || doctype.declares(Role::Id)
        || doctype.declares(Role::Reference);
    if document.declares_ids {
        assign_each(document, options, doctype);
    }
}

/// Each list in the settings, if it is given, replaces that half of what the DTD declares.
fn assign_each(document: &mut Document, options: &ReadOptions, doctype: &Doctype) {
    let ReadOptions { ids, refs, .. } = options;
    // References with no IDs to refer to would be of no use.
    let usual_ids = ids.is_empty() && !refs.is_empty() && !doctype.declares(Role::Id);
    for element in document.ids() {
        for row in document.elements[element.index()].attributes.range() {
            let name = document.qualified(document.attributes[row].name);
            let is_in = |list: &[String]| list.iter().any(|setting| names(setting, name));
            let declared = doctype.attributes_of(document.qualified(document.name(element)));
            document.attributes[row].role = match declared.find(name).map(|found| found.role) {
                _ if is_in(ids) => Role::Id,
                _ if is_in(refs) => Role::Reference,
                Some(Role::Id) if ids.is_empty() => Role::Id,
                Some(Role::Reference) if refs.is_empty() => Role::Reference,
                _ if usual_ids && document.is_named_id(&document.attributes[row]) => Role::Id,
                _ => Role::Plain,
            };
        }
    }
}
