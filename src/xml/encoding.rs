//! Encoding labels: those that browsers know, and the aliases that other software writes.

use std::str::FromStr;

/// A character encoding, made from its label with [`str::parse`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl Encoding {
    /// UTF-8.
    pub const UTF_8: Self = Self(&encoding_rs::UTF_8_INIT);
    pub(super) const UTF_16LE: Self = Self(&encoding_rs::UTF_16LE_INIT);
    pub(super) const UTF_16BE: Self = Self(&encoding_rs::UTF_16BE_INIT);

    /// Its usual name.
    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub(super) fn is_utf16(self) -> bool {
        self == Self::UTF_16LE || self == Self::UTF_16BE
    }
}

impl FromStr for Encoding {
    type Err = String;

    fn from_str(label: &str) -> Result<Self, String> {
        browser(label)
            .or_else(|| alias(label))
            .ok_or_else(|| format!("the encoding {label:?} is not supported"))
    }
}

fn browser(label: &str) -> Option<Encoding> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding)
}

/// Looks a label up by its letters and digits alone, as Java, Python, iconv and .NET spell it.
fn alias(label: &str) -> Option<Encoding> {
    let mut bare = label.to_ascii_lowercase();
    bare.retain(|character| character.is_ascii_alphanumeric());
    let page = ["windows", "win", "cp", "ms", "ibm", "xwindows"]
        .iter()
        .find_map(|family| bare.strip_prefix(family)?.parse::<u16>().ok());
    if let Some(page) = page {
        return code_page(page);
    }
    browser(match bare.as_str() {
        "maccyrillic" | "xmaccyrillic" | "macukraine" | "macukrainian" => "x-mac-cyrillic",
        "macroman" | "xmacroman" => "macintosh",
        "shiftjis" | "windows31j" | "mskanji" => "shift_jis",
        "eucjp" | "ujis" | "eucjpms" | "eucjpwin" => "euc-jp",
        "iso2022jp" => "iso-2022-jp",
        "euckr" | "uhc" | "ksx1001" | "ksc56011987" => "euc-kr",
        "euccn" | "gb231280" => "gbk",
        "big5hkscs" | "big5tw" => "big5",
        "tis620" => "windows-874",
        "koi8r" => "koi8-r",
        "koi8u" => "koi8-u",
        "usascii" | "ansi" => "windows-1252",
        "latin9" => "iso-8859-15",
        "utf8sig" | "utf8bom" | "utf8mb4" => "utf-8",
        "utf16" | "utf16le" | "ucs2" | "ucs2le" => "utf-16le",
        "utf16be" | "ucs2be" => "utf-16be",
        other => other,
    })
}

fn code_page(page: u16) -> Option<Encoding> {
    match page {
        819 => browser("iso-8859-1"),
        866 => browser("ibm866"),
        932 => browser("shift_jis"),
        936 => browser("gbk"),
        949 => browser("euc-kr"),
        950 => browser("big5"),
        20866 => browser("koi8-r"),
        51932 => browser("euc-jp"),
        65001 => Some(Encoding::UTF_8),
        _ => browser(&format!("windows-{page}")),
    }
}
