//! The documents of `filter`'s inputs, in numbered batches.
//!
//! A batch never waits for input while it holds a document, so a match on a slow pipe is printed
//! as soon as its document ends.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::xml::{Document, ReadOptions, Reader};

/// A batch ends with its chunk at the latest, so this is also the size of most batches.
const CHUNK_BYTES: usize = 128 << 10;

/// Something for standard error.
pub enum Remark {
    Warning(String),
    Error(String),
}

/// Documents that follow each other in one file.
#[derive(Default)]
pub struct Batch {
    /// Batches are printed in the order of their numbers.
    pub number: u64,
    pub file: Arc<str>,
    /// How many documents came before it.
    pub documents_before: u64,
    /// What happened after its documents.
    pub remarks: Vec<Remark>,
    /// Whether the next batch may have to wait for input.
    pub drained: bool,
    /// The documents, then tables kept for reuse.
    tables: Vec<Document>,
    length: usize,
}

impl Batch {
    pub fn documents(&self) -> &[Document] {
        &self.tables[..self.length]
    }

    fn next_table(&mut self) -> &mut Document {
        if self.length == self.tables.len() {
            self.tables.push(Document::default());
        }
        &mut self.tables[self.length]
    }

    fn error(&mut self, error: impl std::fmt::Display) {
        self.remarks
            .push(Remark::Error(format!("{}: {error}", self.file)));
    }
}

struct Input {
    name: Arc<str>,
    bytes: Box<dyn Read + Send>,
    reader: Reader,
    drained: bool,
    ended: bool,
}

pub struct Source {
    paths: std::vec::IntoIter<PathBuf>,
    options: Arc<ReadOptions>,
    input: Option<Input>,
    chunk: Vec<u8>,
    batches: u64,
    documents: u64,
}

impl Source {
    pub fn new(paths: Vec<PathBuf>, options: ReadOptions) -> Self {
        let paths = if paths.is_empty() {
            vec!["-".into()]
        } else {
            paths
        };
        Self {
            paths: paths.into_iter(),
            options: Arc::new(options),
            input: None,
            chunk: vec![0; CHUNK_BYTES],
            batches: 0,
            documents: 0,
        }
    }

    /// Reads about `bytes` of documents into a batch. Gives false when all input is done.
    pub fn fill(&mut self, batch: &mut Batch, bytes: usize) -> bool {
        // Tables that once held a large document would each keep its memory.
        batch
            .tables
            .retain(|table| table.xml().len() <= CHUNK_BYTES / 2);
        (batch.number, batch.documents_before) = (self.batches, self.documents);
        (batch.length, batch.drained) = (0, true);
        if self.input.is_none() {
            let Some(path) = self.paths.next() else {
                return false;
            };
            batch.file = path.to_string_lossy().into();
            self.input = self
                .open(&path, &batch.file)
                .map_err(|error| batch.error(error))
                .ok();
        }
        self.input
            .take_if(|input| !input.fill(batch, bytes, &mut self.chunk));
        self.batches += 1;
        self.documents += batch.length as u64;
        true
    }

    fn open(&self, path: &Path, name: &Arc<str>) -> io::Result<Input> {
        Ok(Input {
            name: Arc::clone(name),
            bytes: match &**name {
                "-" => Box::new(io::stdin()),
                _ => Box::new(File::open(path)?),
            },
            reader: Reader::new(Arc::clone(&self.options)),
            drained: true,
            ended: false,
        })
    }
}

impl Input {
    /// Gives false when this input is done.
    fn fill(&mut self, batch: &mut Batch, mut room: usize, chunk: &mut [u8]) -> bool {
        batch.file.clone_from(&self.name);
        if self.drained
            && let Err(error) = self.read(chunk)
        {
            batch.error(error);
            return false;
        }
        while room > 0 && !self.drained && batch.remarks.is_empty() {
            let table = batch.next_table();
            match self.reader.next(table) {
                Ok(true) => {
                    room = room.saturating_sub(table.xml().len() + size_of::<Document>());
                    batch.length += 1;
                }
                Ok(false) => self.drained = true,
                Err(error) => batch.error(error),
            }
        }
        let done = self.reader.is_stopped() || (self.drained && self.ended);
        batch.drained = self.drained || done;
        if done {
            let notices = self.reader.notices().iter();
            batch
                .remarks
                .extend(notices.map(|notice| Remark::Warning(format!("{}: {notice}", self.name))));
        }
        !done
    }

    fn read(&mut self, chunk: &mut [u8]) -> io::Result<()> {
        match self.bytes.read(chunk) {
            Ok(0) => {
                self.reader.finish();
                self.ended = true;
            }
            Ok(length) => self.reader.push(&chunk[..length]),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        self.drained = false;
        Ok(())
    }
}
