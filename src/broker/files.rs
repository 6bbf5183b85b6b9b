//! Reads subscriptions from files and folders: TOML, JSON, or a JSON object a line.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::matcher::Subscription;

const EXTENSIONS: [&str; 4] = ["toml", "json", "ndjson", "jsonl"];
/// The most that is read at once: one line, or a whole file in the other formats.
const LARGEST_PIECE: u64 = 256 << 20;

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {message}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct FileError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
}

/// What went wrong, and on which line.
struct Fault(Option<usize>, String);

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self(None, error.to_string())
    }
}

impl Fault {
    fn in_file(self, path: &Path) -> FileError {
        let (path, Self(line, message)) = (path.to_owned(), self);
        FileError {
            path,
            line,
            message,
        }
    }

    fn json(error: &serde_json::Error, first_line: usize) -> Self {
        let place = format!(" at line {} column {}", error.line(), error.column());
        let message = error
            .to_string()
            .replace(&place, &format!(" at column {}", error.column()));
        Self(Some(first_line + error.line().saturating_sub(1)), message)
    }
}

/// The files that [`read`] takes: the path itself, or a folder's subscription files, sorted.
pub fn list(path: &Path) -> Result<Vec<PathBuf>, FileError> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let paths =
        fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = paths.map_err(|error| Fault::from(error).in_file(path))?;
    let hidden = |file: &Path| {
        file.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    files.retain(|file| extension(file).is_some() && !hidden(file) && file.is_file());
    files.sort();
    Ok(files)
}

fn extension(path: &Path) -> Option<&'static str> {
    let extension = path.extension()?;
    EXTENSIONS
        .into_iter()
        .find(|known| extension.eq_ignore_ascii_case(known))
}

/// Hands each subscription in a file or folder to `take`, whose complaint is given its place.
/// A file with no known extension, such as a pipe, is read as lines.
pub fn read<E: Display>(
    path: &Path,
    mut take: impl FnMut(Subscription) -> Result<(), E>,
) -> Result<(), FileError> {
    let mut take = |subscription, line| take(subscription).map_err(|e| Fault(line, e.to_string()));
    for file in list(path)? {
        let result = match extension(&file) {
            Some("toml") => whole(&file).and_then(|text| toml_tables(&text, &mut take)),
            Some("json") => whole(&file).and_then(|text| json_values(&text, &mut take)),
            _ => lines(&file, &mut take),
        };
        result.map_err(|fault| fault.in_file(&file))?;
    }
    Ok(())
}

trait Take: FnMut(Subscription, Option<usize>) -> Result<(), Fault> {}
impl<T: FnMut(Subscription, Option<usize>) -> Result<(), Fault>> Take for T {}

fn too_large(line: Option<usize>) -> Fault {
    Fault(
        line,
        format!(
            "more than {} MiB; write one subscription a line in a .ndjson file",
            LARGEST_PIECE >> 20
        ),
    )
}

/// A file's text: UTF-8, or UTF-16 after a byte-order mark, as Windows saves it.
fn whole(path: &Path) -> Result<String, Fault> {
    let mut bytes = Vec::new();
    if File::open(path)?
        .take(LARGEST_PIECE + 1)
        .read_to_end(&mut bytes)? as u64
        > LARGEST_PIECE
    {
        return Err(too_large(None));
    }
    decode(&bytes)
}

fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let (text, encoding, malformed) = encoding_rs::UTF_8.decode(bytes);
    match text.find(char::REPLACEMENT_CHARACTER).filter(|_| malformed) {
        Some(at) => Err(Fault(
            Some(Lines::default().at(&text, at)),
            format!("not valid {}; save the file as UTF-8", encoding.name()),
        )),
        None => Ok(text.into_owned()),
    }
}

/// Turns rising offsets into line numbers.
#[derive(Default)]
struct Lines {
    offset: usize,
    breaks: usize,
}

impl Lines {
    fn at(&mut self, text: &str, offset: usize) -> usize {
        let passed = text.as_bytes().get(self.offset..offset).unwrap_or_default();
        self.breaks += memchr::memchr_iter(b'\n', passed).count();
        self.offset += passed.len();
        self.breaks + 1
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Tables<T> {
    #[serde(default = "Vec::new", alias = "subscriptions")]
    subscription: Vec<T>,
}

fn toml_tables(text: &str, take: &mut impl Take) -> Result<(), Fault> {
    let mut lines = Lines::default();
    let tables: Tables<toml::Spanned<Subscription>> = toml::from_str(text).map_err(|error| {
        let line = error.span().map(|span| lines.at(text, span.start));
        Fault(line, error.message().to_owned())
    })?;
    tables.subscription.into_iter().try_for_each(|table| {
        let line = lines.at(text, table.span().start);
        take(table.into_inner(), Some(line))
    })
}

/// An array, `{"subscription":[…]}` as in TOML, or objects one after another.
fn json_values(text: &str, take: &mut impl Take) -> Result<(), Fault> {
    type Raw<'t> = &'t serde_json::value::RawValue;
    let mut lines = Lines::default();
    for value in serde_json::Deserializer::from_str(text).into_iter::<Raw<'_>>() {
        let value = value.map_err(|error| Fault::json(&error, 1))?;
        let tables =
            || serde_json::from_str::<Tables<Raw<'_>>>(value.get()).map(|t| t.subscription);
        let objects = serde_json::from_str(value.get()).or_else(|_| tables());
        for object in objects.unwrap_or_else(|_| vec![value]) {
            let line = lines.at(text, object.get().as_ptr().addr() - text.as_ptr().addr());
            json_object(object.get(), line, take)?;
        }
    }
    Ok(())
}

fn json_object(text: &str, line: usize, take: &mut impl Take) -> Result<(), Fault> {
    let subscription = serde_json::from_str(text).map_err(|error| Fault::json(&error, line))?;
    take(subscription, Some(line))
}

fn lines(path: &Path, take: &mut impl Take) -> Result<(), Fault> {
    let mut input = BufReader::with_capacity(64 << 10, File::open(path)?);
    let mut bytes = Vec::new();
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] = input.fill_buf()? {
        return json_values(&whole(path)?, take);
    }
    for line in 1.. {
        bytes.clear();
        match input
            .by_ref()
            .take(LARGEST_PIECE + 1)
            .read_until(b'\n', &mut bytes)? as u64
        {
            0 => break,
            1..=LARGEST_PIECE => {}
            _ => return Err(too_large(Some(line))),
        }
        let text = str::from_utf8(&bytes)
            .map_err(|_| Fault(Some(line), "not valid UTF-8; save the file as UTF-8".into()))?;
        let text = text.trim_start_matches('\u{feff}').trim_ascii_end();
        if !text.is_empty() {
            json_object(text, line, take)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(files: &[(&str, &[u8])]) -> Result<String, String> {
        let folder = tempfile::tempdir().unwrap();
        for (name, content) in files {
            fs::write(folder.path().join(name), content).unwrap();
        }
        let mut names = String::new();
        let result = read(folder.path(), |subscription| {
            names += &subscription.name;
            if subscription.name == "bad" {
                Err("refused")
            } else {
                Ok(())
            }
        });
        let prefix = format!("{}/", folder.path().display());
        result
            .map(|()| names)
            .map_err(|error| error.to_string().replace(&prefix, ""))
    }

    #[test]
    fn every_format_is_read_in_the_order_of_file_names() {
        let utf16: Vec<u8> = "\u{feff}{\"name\":\"h\"}\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let found = names(&[
            (
                "1.toml",
                "\u{feff}[[subscription]]\r\nname = 'a'\r\n[[subscription]]\nname = 'b'".as_bytes(),
            ),
            (
                "2.ndjson",
                "\u{feff}{\"name\":\"c\"}\r\n\n{\"name\":\"d\"}".as_bytes(),
            ),
            (
                "3.json",
                br#"[{"name":"e"}] {"name":"f"} {"subscription":[{"name":"g"}]}"#,
            ),
            ("4.ndjson", &utf16),
            ("README.md", b"not a subscription"),
            (".1.toml", b"an editor's copy"),
        ]);
        assert_eq!(found.unwrap(), "abcdefgh");
    }

    #[test]
    fn faults_name_their_file_and_line() {
        for (name, content, want) in [
            (
                "a.toml",
                &b"[[subscription]]\nxpth = '/'"[..],
                "a.toml, line 2: unknown field `xpth`",
            ),
            (
                "a.toml",
                b"\n\n[[subscription]]\nname = 'bad'",
                "a.toml, line 3: refused",
            ),
            ("a.toml", b"\n# caf\xe9", "a.toml, line 2: not valid UTF-8"),
            (
                "a.json",
                b"[\n{},\n{\"name\":\"bad\"}]",
                "a.json, line 3: refused",
            ),
            (
                "a.ndjson",
                b"{}\n{\"name\":1}",
                "a.ndjson, line 2: invalid type",
            ),
        ] {
            let error = names(&[(name, content)]).unwrap_err();
            assert!(error.starts_with(want), "{error}");
        }
    }
}
