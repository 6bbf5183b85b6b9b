//! Marks, declarations, labels and gzip.

use super::*;
use crate::xml::ErrorKind;

const SAMPLES: [(&str, &str); 12] = [
    ("ISO-8859-1", "Åre – 5 €"),
    ("windows-1251", "снег"),
    ("MacCyrillic", "снег"),
    ("KOI8-R", "снег"),
    ("CP932", "大雪①ソ"),
    ("EUC-JP", "大雪"),
    ("ISO-2022-JP", "上昇七"),
    ("gb18030", "大雪𠀀é"),
    ("CP949", "눈"),
    ("Big5", "大雪"),
    ("utf-16le", "雪𝄞"),
    ("utf-16be", "雪𝄞"),
];

fn named(encoding: Option<&str>, charset: Option<&str>) -> ReadOptions {
    let [encoding, charset] = [encoding, charset].map(|label| label.map(|l| l.parse().unwrap()));
    ReadOptions {
        encoding,
        charset,
        ..strict()
    }
}

#[test]
fn each_document_has_its_own_encoding() {
    for (label, sample) in SAMPLES {
        let mut input = Vec::new();
        let mut expected = Vec::new();
        for (next_label, next_sample) in SAMPLES {
            input.extend(declared(sample, label));
            input.extend(encode("\r\n", label));
            input.extend(declared(next_sample, next_label));
            input.extend("<p>ü</p>".bytes());
            expected.extend([sample, next_sample, "ü"].map(|text| format!("<p>{text}</p>")));
        }
        assert_eq!(outline(input, &strict()), expected, "{label}");
    }
}

#[test]
fn a_mark_gives_the_encoding() {
    for label in ["utf-8", "utf-16le", "utf-16be"] {
        let marked = encode("\u{FEFF}<p>雪</p>\n", label);
        assert_eq!(outline(marked.repeat(2), &strict()), ["<p>雪</p>"; 2]);
    }
    let both_orders = "\u{FEFF}<?xml version='1.0' encoding='UTF-16'?><p/>";
    assert_eq!(
        outline(encode(both_orders, "utf-16be"), &strict()),
        ["<p/>"]
    );
    assert_eq!(outline(encode("\n<p/>", "utf-16le"), &strict()), ["<p/>"]);
}

#[test]
fn a_comment_after_the_root_is_in_that_documents_encoding() {
    let input = [
        declared("é", "latin1"),
        encode("<!--é-->", "latin1"),
        declared("é", "utf-8"),
    ];
    assert_eq!(outline(input.concat(), &strict()), ["<p>é</p>"; 2]);
}

#[test]
fn the_caller_outranks_the_mark_which_outranks_the_charset_which_outranks_the_declaration() {
    let text = |bytes: &[u8], options| only(bytes, &options).text().to_owned();
    assert_eq!(
        text("\u{FEFF}<p>é</p>".as_bytes(), named(Some("latin1"), None)),
        "Ã©"
    );
    assert_eq!(
        text("\u{FEFF}<p>é</p>".as_bytes(), named(None, Some("latin1"))),
        "é"
    );
    assert_eq!(
        text(&declared("é", "utf-8"), named(None, Some("latin1"))),
        "Ã©"
    );
    assert_eq!(
        text(b"<p>\xE9</p>", named(Some("cp1251"), Some("latin1"))),
        "й"
    );
    assert_eq!(
        text(
            &encode("\u{FEFF}<p>é</p>", "utf-16be"),
            named(Some("utf-16"), None)
        ),
        "é"
    );
}

#[test]
fn bytes_outside_the_encoding_are_refused_with_their_place() {
    let lone_surrogate = [&encode("<p>\n", "utf-16le")[..], b"\0\xD8a\0"].concat();
    for (input, column) in [
        (&b"<p>\nab\xE9</p>"[..], 3),
        (b"<p>\n\xE9", 1),
        (b"<?xml version='1.0' encoding='EUC-JP'?>\n<p>\xFF</p>", 4),
        (&lone_surrogate, 1),
    ] {
        let error = refusal(input, &plain());
        assert_eq!(
            (error.kind, error.line, error.column),
            (ErrorKind::Encoding, 2, column)
        );
    }
}

#[test]
fn an_unknown_encoding_is_refused_by_name() {
    let error = refusal("<?xml version='1.0' encoding='EBCDIC-1'?><p/>", &plain());
    assert!(error.cause.contains("EBCDIC-1"), "{error}");
    assert!(
        refusal(b"\xFF\xFE\0\0<\0\0\0", &plain())
            .cause
            .contains("UTF-32")
    );
}

#[test]
fn gzip_members_join_anywhere() {
    let input = [
        gzip(b"<p>\xC3"),
        gzip(""),
        gzip(b"\xA9</p><q"),
        gzip("/>"),
        vec![0; 3],
    ];
    assert_eq!(outline(input.concat(), &strict()), ["<p>é</p>", "<q/>"]);
    assert_eq!(text(gzip(declared("снег", "koi8-r"))), "снег");
    assert!(read(gzip(""), &plain()).is_empty());
}

#[test]
fn damaged_gzip_is_refused_after_the_documents_before_it() {
    let whole = gzip("<p/>");
    let mut wrong_sum = whole.clone();
    wrong_sum[whole.len() - 5] ^= 1;
    for input in [
        &whole[..whole.len() - 1],
        &wrong_sum,
        &[&whole[..], b"<q/>"].concat(),
    ] {
        assert_eq!(outline(input, &plain()), ["<p/>", "!"]);
        assert_eq!(refusal(input, &plain()).kind, ErrorKind::Gzip);
    }
}
