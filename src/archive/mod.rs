//! Background indexing, and queries across a stream's segments and its unindexed tail.

mod options;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use crate::log::{Log, Seq, Stream};

pub use options::ArchiveOptions;

/// The indexes of all streams, and the thread that keeps them. Clones share one archive.
#[derive(Clone)]
pub struct Archive {}

/// How far a stream is indexed.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Status {
    /// Every document kept, up to this one, is in a segment.
    pub indexed_seq: Seq,
    /// What the segments hold.
    pub index: IndexSize,
}

/// What a stream's segments hold.
#[derive(Clone, Debug, Default, Serialize)]
pub struct IndexSize {
    /// Their number.
    pub segments: u64,
    /// Elements of the documents kept.
    pub elements: u64,
    /// Distinct element paths.
    pub paths: u64,
    /// Distinct pairs of a path and a tag below it.
    pub f_index_entries: u64,
    /// Their files' size.
    pub bytes: u64,
}

/// The documents of a stretch of a stream that are worth matching.
#[derive(Clone, Debug)]
pub struct Candidates {
    /// In order. No other document of the stretch matches.
    pub seqs: Vec<Seq>,
    /// The stretch's last document.
    pub through: Seq,
}

impl Archive {
    /// Opens the indexes in `folder` and starts following every stream of `log`.
    pub async fn open(
        folder: PathBuf,
        log: Arc<dyn Log>,
        options: ArchiveOptions,
    ) -> io::Result<Self> {
        let _ = (folder, log, options);
        Ok(Self {})
    }

    /// The last document up to which a stream is indexed. Does no I/O.
    pub fn indexed_seq(&self, stream: &Stream) -> Seq {
        stream.bounds().first.previous()
    }

    /// How far a stream is indexed, and what its index holds.
    pub async fn status(&self, stream: &Stream) -> Status {
        Status {
            indexed_seq: self.indexed_seq(stream),
            index: IndexSize::default(),
        }
    }

    /// Stops indexing. Call it before closing the log.
    pub async fn close(&self) {}
}
