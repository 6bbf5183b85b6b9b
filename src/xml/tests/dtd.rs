//! Entities, defaults and ID rules.

use std::sync::Arc;

use super::*;
use crate::xml::{Dtd, ErrorKind, Role};

fn resolved(subset: &str, root: &str) -> String {
    only(format!("<!DOCTYPE r [{subset}]>{root}"), &strict())
        .xml()
        .into()
}

fn supplied(dtd: &str) -> ReadOptions {
    ReadOptions {
        dtd: Some(Arc::new(Dtd::parse(dtd.as_bytes()).unwrap())),
        ..strict()
    }
}

fn roles(xml: &str, options: &ReadOptions) -> Vec<Role> {
    let document = only(xml, options);
    assert!(document.declares_ids());
    document
        .ids()
        .flat_map(|e| document.attributes(e))
        .map(|a| a.role)
        .collect()
}

#[test]
fn entities_expand_in_text_and_values() {
    let subset =
        "<!ENTITY who 'A&#38;#38;B'><!ENTITY who 'late'><!ENTITY sig '<b by=\"&who;\">&who;</b>'>";
    assert_eq!(
        resolved(subset, "<r>(&sig;)</r>"),
        "<r>(<b by=\"A&amp;B\">A&#38;B</b>)</r>"
    );
}

#[test]
fn the_joint_of_an_entity_forms_no_markup() {
    let subset = "<!ENTITY no ''><!ENTITY two ']]'><!ENTITY cr '&#13;<b/>'>";
    let xml = format!("<!DOCTYPE r [{subset}]><r>]]&no;>&two;>\r&no;\n&cr;</r>");
    assert_eq!(text(xml), "]]>]]>\n\n\r");
}

#[test]
fn parameter_entities_hold_declarations() {
    let subset = "<!-- ]> ' --><?pi \"?><!ENTITY % both '<!ENTITY e \"]>\">'> %both;";
    assert_eq!(resolved(subset, "<r>&e;</r>"), "<r>]&gt;</r>");
}

#[test]
fn defaults_apply_and_typed_values_lose_spaces() {
    let subset = "<!ATTLIST r unit CDATA ' m ' to NMTOKENS #IMPLIED xmlns CDATA #FIXED 'u:r'>";
    let full = "<r to=\"a b\" unit=\" m \" xmlns=\"u:r\"/>";
    assert_eq!(resolved(subset, "<r to=' a  b '/>"), full);
    assert_eq!(
        resolved(subset, "<r xmlns='' unit='s'/>"),
        "<r xmlns='' unit='s'/>"
    );
}

#[test]
fn declarations_last_for_one_document() {
    let input = "<!DOCTYPE r [<!ENTITY e 'x'><!ATTLIST r k CDATA '1'>]><r>&e;</r><r/><r>&e;</r>";
    assert_eq!(outline(input, &plain()), ["<r k=\"1\">x</r>", "<r/>", "!"]);
}

#[test]
fn bad_entities_are_refused_at_their_reference() {
    for (subset, root, cause) in [
        (
            "<!ENTITY e '&f;'><!ENTITY f '&e;'>",
            "<r>\n&e;</r>",
            "refers to itself",
        ),
        ("<!ENTITY e '&e;'>", "<r k='\n&e;'/>", "refers to itself"),
        ("<!ENTITY e '<b>'>", "<r>\n&e;</b></r>", "unclosed"),
        ("<!ENTITY e '</r>'>", "<r>\n&e;", "no start tag"),
        ("<!ENTITY e '<'>", "<r k='\n&e;'/>", "< in an attribute"),
        ("<!ENTITY e SYSTEM 'notes.txt'>", "<r>\n&e;</r>", "external"),
        ("<!ENTITY % e SYSTEM 'more.dtd'>\n%e;", "<r/>", "external"),
    ] {
        let error = refusal(format!("<!DOCTYPE r [{subset}]>{root}"), &plain());
        assert!(error.cause.contains(cause), "{subset}: {error}");
        assert_eq!((error.line, error.column), (2, 1), "{subset}");
    }
}

#[test]
fn bad_declarations_are_refused() {
    for subset in [
        "<!ELEMENT r (a,b|c)>",
        "<!ELEMENT r (#PCDATA|a)>",
        "<!ATTLIST r k TEXT #IMPLIED>",
        "<!ENTITY a:b ''>",
        "<!ENTITY % p 'x'><!ENTITY e '%p;'>",
        "<!NOTATION n PUBLIC '{'>",
        "<![INCLUDE[]]>",
    ] {
        let error = refusal(format!("<!DOCTYPE r [{subset}]><r/>"), &plain());
        assert_eq!(error.kind, ErrorKind::Malformed, "{subset}");
    }
}

#[test]
fn under_an_unread_dtd_an_entity_is_html_or_left_out() {
    let xml = "<!DOCTYPE r SYSTEM 'r.dtd'><r>&ouml;&own;</r>";
    assert_eq!(only(xml, &strict()).xml(), "<r>ö</r>");
    assert_eq!(notices(xml), [(NoticeKind::UndeclaredEntity, 1)]);
    let standalone = format!("<?xml version='1.0' standalone='yes'?>{xml}");
    assert!(refusal(standalone, &plain()).cause.contains("&own;"));
}

#[test]
fn a_supplied_dtd_has_the_external_syntax_and_yields_to_the_subset() {
    let options = supplied(
        "<?xml encoding='ISO-8859-1'?>
         <!ENTITY % on 'INCLUDE'> <!ENTITY % word 'é'> <!ENTITY % rest 'k CDATA \"%word;\" l CDATA \"2\"'>
         <!ENTITY % far SYSTEM 'far.ent'> %far;
         <![IGNORE[ <![INCLUDE[ <!ENTITY e 'no'> ]]> junk ]]>
         <![ %on; [ <!ENTITY e 'caf%word;'> <!ATTLIST r %rest;> ]]>",
    );
    assert_eq!(
        outline("<r>&e;</r>", &options),
        ["<r k=\"é\" l=\"2\">café</r>"]
    );
    let own = "<!DOCTYPE r [<!ENTITY e 'own'><!ATTLIST r k CDATA #IMPLIED>]><r>&e;</r>";
    assert_eq!(outline(own, &options), ["<r l=\"2\">own</r>"]);
    let error = Dtd::parse(b"<!ELEMENT a ANY>\n<!ELEMENT b (a>").unwrap_err();
    assert_eq!((error.line, error.column), (2, 15));
}

#[test]
fn settings_outrank_the_dtd_in_naming_ids() {
    use Role::*;
    let xml = "<r key='a' to='a' id='b' via='b'/>";
    let mut options = supplied("<!ATTLIST r key ID #REQUIRED to IDREFS #IMPLIED>");
    assert_eq!(roles(xml, &options), [Id, Reference, Plain, Plain]);
    options.refs = vec!["via".into()];
    assert_eq!(roles(xml, &options), [Id, Plain, Plain, Reference]);
    options.dtd = None;
    assert_eq!(roles(xml, &options), [Plain, Plain, Id, Reference]);
    options.ids = vec!["to".into()];
    assert_eq!(roles(xml, &options), [Plain, Id, Plain, Reference]);
    assert!(!only(xml, &plain()).declares_ids());
}
