//! Makes the requests of one publish, repeats them safely, and keeps the totals.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Seek};

use anyhow::ensure;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use ureq::SendBody;

use crate::cli::client::{Client, Refusal, Retry, Unreachable, random_key};
use crate::cli::output::{self, Output};
use crate::cli::streams;
use crate::cli::table::counted;
use crate::xml::Notice;

/// An answer is read only once the whole file has gone, so an early refusal of a long upload looks
/// like a broken connection. After this many with the broker up, it is taken for one.
const MOST_BREAKS: usize = 5;

/// See the module.
pub struct Sender {
    client: Client,
    retry: Retry,
    stream: String,
    /// Hidden unless standard error is a terminal.
    bar: ProgressBar,
    totals: Totals,
}

#[derive(Default, serde::Serialize)]
struct Totals {
    accepted: u64,
    first_seq: Option<u64>,
    last_seq: Option<u64>,
    duplicates: u64,
    repairs: u64,
    errors: u64,
}

impl Sender {
    /// For input of `bytes` in all, if that is known.
    pub fn new(client: Client, retry: Retry, stream: &str, bytes: Option<u64>) -> Self {
        let (bar, template) = match bytes {
            Some(bytes) => (
                ProgressBar::new(bytes),
                "{wide_bar:.green} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left",
            ),
            None => (
                ProgressBar::new_spinner(),
                "{spinner:.green} {msg}  {bytes}  {bytes_per_sec}",
            ),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Self {
            client,
            retry,
            stream: stream.to_owned(),
            bar,
            totals: Totals::default(),
        }
    }

    /// Sends the first `size` bytes of a file as they are. A fault in it ends only this file.
    pub fn file(
        &mut self,
        name: &str,
        mut file: &File,
        size: u64,
        parameters: &str,
    ) -> anyhow::Result<()> {
        let (bar, before) = (self.bar.clone(), self.bar.position());
        let mut breaks = 0;
        let sent = self.post(parameters, |client, path, key| {
            file.rewind()?;
            bar.set_position(before);
            let mut body = bar.wrap_read(file.take(size));
            let sent = client.post(path, key, SendBody::from_reader(&mut body));
            let broke = matches!(&sent, Err(error) if error.is::<Unreachable>());
            breaks += usize::from(broke && client.open("GET", "/readyz", None).is_ok());
            ensure!(
                breaks < MOST_BREAKS,
                "{name}: the broker is up, but keeps ending the upload, as it does soon after \
                 refusing one; `twigwire filter --count --xpath /` finds a fault in the file"
            );
            sent
        });
        bar.set_position(before + size);
        match sent.map_err(anyhow::Error::downcast::<Refusal>) {
            Ok(answer) => self.count(name, &answer),
            Err(Ok(refusal)) if refusal.line.is_some() => {
                self.totals.accepted += refusal.accepted;
                self.fail(name, refusal);
            }
            Err(Ok(refusal)) => return Err(refusal.into()),
            Err(Err(error)) => return Err(error),
        }
        Ok(())
    }

    /// Sends documents that are known to be well-formed, and must not be split again.
    pub fn batch(&mut self, documents: &[u8]) -> anyhow::Result<()> {
        let send =
            |client: &Client, path: &str, key: &[(&str, &str)]| client.post(path, key, documents);
        let answer = self.post("?split=&skip_bad=true", send)?;
        self.count("a batch of documents", &answer);
        Ok(())
    }

    /// Moves the progress bar.
    pub fn advance(&self, bytes: usize) {
        self.bar.inc(bytes as u64);
    }

    /// Reports a fault in one input.
    pub fn fail(&mut self, name: &str, error: impl Display) {
        self.totals.errors += 1;
        self.bar
            .suspend(|| output::error(format_args!("{name}: {error}")));
    }

    /// Reports a repair made while reading here.
    pub fn notice(&mut self, name: &str, notice: &Notice) {
        if notice.kind.is_repair() {
            self.totals.repairs += notice.count;
        }
        self.warn(name, notice);
    }

    /// Prints the totals, and says whether any input was at fault.
    pub fn finish(self, output: &mut Output) -> io::Result<bool> {
        self.bar.finish_and_clear();
        let totals = &self.totals;
        let documents = counted(totals.accepted, "document", "documents");
        let mut words = format!("published {documents} to {}", self.stream);
        if let Some(last) = totals.last_seq {
            words += &format!(", up to seq {last}");
        }
        for (count, one, many) in [
            (totals.duplicates, "duplicate dropped", "duplicates dropped"),
            (totals.repairs, "slip repaired", "slips repaired"),
            (totals.errors, "error", "errors"),
        ] {
            if count > 0 {
                words += &format!("; {}", counted(count, one, many));
            }
        }
        output.done(&words, &json!(totals))?;
        Ok(totals.errors > 0)
    }

    fn post(
        &mut self,
        parameters: &str,
        mut send: impl FnMut(&Client, &str, &[(&str, &str)]) -> anyhow::Result<Value>,
    ) -> anyhow::Result<Value> {
        let path = format!("{}/documents{parameters}", streams::route(&self.stream));
        let key = random_key()?;
        let headers = [
            ("Idempotency-Key", key.as_str()),
            ("Content-Type", "application/xml"),
        ];
        self.retry.run(|| send(&self.client, &path, &headers))
    }

    fn count(&mut self, name: &str, answer: &Value) {
        let number = |key: &str| answer[key].as_u64().unwrap_or_default();
        let list = |key: &str| answer[key].as_array().into_iter().flatten();
        let totals = &mut self.totals;
        totals.accepted += number("accepted");
        totals.duplicates += number("duplicates");
        totals.repairs += number("repairs");
        totals.first_seq = totals.first_seq.or(answer["first_seq"].as_u64());
        totals.last_seq = answer["last_seq"].as_u64().or(totals.last_seq);
        // The broker lists only the first of the documents that it skipped.
        totals.errors += number("skipped").saturating_sub(list("errors").count() as u64);
        self.bar
            .set_message(counted(totals.accepted, "document", "documents"));
        list("errors").for_each(|error| self.fail(name, Refusal::from_json(error)));
        list("warnings")
            .filter_map(Value::as_str)
            .for_each(|warning| self.warn(name, warning));
    }

    fn warn(&self, name: &str, warning: impl Display) {
        self.bar
            .suspend(|| output::warning(format_args!("{name}: {warning}")));
    }
}
