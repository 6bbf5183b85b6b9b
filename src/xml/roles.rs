//! Marks the attributes that are IDs and references, by the settings or else by the DTD.

use super::document::{Document, Role};
use super::dtd::Doctype;
use super::options::{ReadOptions, names};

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
                _ if usual_ids && matches!(name, "id" | "xml:id") => Role::Id,
                _ => Role::Plain,
            };
        }
    }
}
