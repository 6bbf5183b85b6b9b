//! Listings: aligned columns on a terminal, and the broker's own JSON, an object a line, in a pipe.

use std::io;

use indicatif::{HumanBytes, HumanCount};
use serde_json::Value;

use super::output::{self, DIM, Format, Output, printable, width};

/// A heading, and how to fill the cell under it from one object.
pub type Column = (&'static str, fn(&Value) -> String);

/// The `--json` flag of the commands that print listings.
#[derive(clap::Args, Clone, Copy)]
pub struct JsonFlag {
    /// Print JSON lines, even on a terminal
    #[arg(long, global = true)]
    json: bool,
}

impl JsonFlag {
    /// Standard output, in the format asked for.
    pub fn output(self) -> Output {
        Output::new(self.json.then_some(Format::Json))
    }
}

impl Output {
    /// Prints `rows`, or on a terminal says `if_none`.
    pub fn table(&mut self, columns: &[Column], rows: &Value, if_none: &str) -> io::Result<()> {
        let rows = rows.as_array().map_or(&[][..], Vec::as_slice);
        if self.format() != Format::Pretty {
            rows.iter().try_for_each(|row| self.line(row).map(drop))?;
        } else if rows.is_empty() {
            output::note(if_none);
        } else {
            self.columns(columns, rows)?;
        }
        self.flush()
    }

    /// Prints one object, indented on a terminal.
    pub fn object(&mut self, object: &Value) -> io::Result<()> {
        match self.format() {
            Format::Pretty => self.line(printable(&format!("{object:#}")))?.flush(),
            _ => self.line(object)?.flush(),
        }
    }

    /// Reports a change: `words` on a terminal, and the broker's `answer` in a pipe.
    pub fn done(&mut self, words: &str, answer: &Value) -> io::Result<()> {
        match self.format() {
            Format::Pretty => self.line(printable(words))?.flush(),
            _ => self.line(answer)?.flush(),
        }
    }

    fn columns(&mut self, columns: &[Column], rows: &[Value]) -> io::Result<()> {
        let cells = |row| {
            columns
                .iter()
                .map(|(_, cell)| cell(row))
                .collect::<Vec<_>>()
        };
        let mut lines = vec![
            columns
                .iter()
                .map(|(heading, _)| heading.to_string())
                .collect(),
        ];
        lines.extend(rows.iter().map(cells));
        let widest = |at: usize| {
            lines
                .iter()
                .map(|line: &Vec<String>| width(&line[at]))
                .max()
        };
        let widths: Vec<usize> = (0..columns.len()).filter_map(widest).collect();
        for (number, line) in lines.iter().enumerate() {
            let pad = |(cell, room): (&String, &usize)| {
                cell.clone() + &" ".repeat(room + 2 - width(cell))
            };
            let line: String = line.iter().zip(&widths).map(pad).collect();
            match number {
                0 => self.line(self.paint(DIM, line.trim_end()))?,
                _ => self.line(line.trim_end())?,
            };
        }
        Ok(())
    }
}

/// A value as a cell: on one line, numbers with separators, and a dash for nothing.
pub fn cell(value: &Value) -> String {
    match (value, value.as_u64()) {
        (_, Some(number)) => HumanCount(number).to_string(),
        (Value::String(text), _) => printable(text).replace(['\n', '\t'], " "),
        (Value::Null, _) => "-".to_owned(),
        (other, _) => other.to_string(),
    }
}

/// A number of bytes as a cell.
pub fn size(value: &Value) -> String {
    HumanBytes(value.as_u64().unwrap_or_default()).to_string()
}

/// `1 match` or `2,048 matches`.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!(
        "{} {}",
        HumanCount(count),
        if count == 1 { one } else { many }
    )
}
