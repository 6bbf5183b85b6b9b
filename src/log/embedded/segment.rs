//! One segment: a `.log` file of frames named after its first record, and once it is closed an
//! `.idx` file of offsets and keys, which can always be rebuilt from the frames.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::{Buf, BufMut, Bytes};

use super::disk::{self, At, Disk, damaged};
use crate::log::dedupe::KeyLists;
use crate::log::frame::{Flaw, Head, Source};
use crate::log::{LogError, Result, Seq, Timestamp};

const LOG_MAGIC: &[u8; 8] = b"TWIGLOG\n";
const INDEX_MAGIC: &[u8; 8] = b"TWIGIDX\n";
/// Where the first frame starts. Before it is a small file that holds the first record's number,
/// and a time that no later record may fall below.
pub const HEADER: usize = disk::BODY + 16 + 4;
/// The unit in which a disk loses unsynced writes.
const SECTOR: usize = 512;

/// A segment's place on disk.
#[derive(Clone, Debug)]
pub struct Segment {
    pub base: Seq,
    pub path: PathBuf,
}

/// What is in a segment.
#[derive(Debug)]
pub struct Contents {
    /// Where each frame starts, and then where the last one ends.
    pub offsets: Vec<u32>,
    pub keys: KeyLists,
}

impl Contents {
    pub fn empty() -> Self {
        Self {
            offsets: vec![HEADER as u32],
            keys: KeyLists::default(),
        }
    }

    fn end(&self) -> usize {
        self.offsets.last().map_or(HEADER, |&end| end as usize)
    }
}

/// The sound frames at the start of a segment.
struct Scan {
    contents: Contents,
    time: Timestamp,
    /// What ended them, if not the end of the file.
    flaw: Option<Flaw>,
}

impl Segment {
    pub fn new(folder: &Path, base: Seq) -> Self {
        Self {
            base,
            path: folder.join(format!("{:020}.log", base.0)),
        }
    }

    /// The segment whose `.log` file this is.
    pub fn from_path(path: PathBuf) -> Option<Self> {
        let base = path
            .file_name()?
            .to_str()?
            .strip_suffix(".log")?
            .parse()
            .ok()?;
        (base > 0).then_some(Self {
            base: Seq(base),
            path,
        })
    }

    fn index_path(&self) -> PathBuf {
        self.path.with_extension("idx")
    }

    pub fn create(&self, disk: &Disk, time: Timestamp, frames: &[u8]) -> Result<()> {
        let body = [self.base.0.to_le_bytes(), time.0.to_le_bytes()].concat();
        disk.write_whole(&self.path, LOG_MAGIC, &body, frames)
    }

    pub fn remove(&self) -> Result<()> {
        for path in [&self.index_path(), &self.path] {
            match fs::remove_file(path) {
                Err(cause) if cause.kind() == ErrorKind::NotFound => {}
                removed => removed.at(path)?,
            }
        }
        Ok(())
    }

    pub fn open(&self) -> Result<SegmentFile> {
        let file = File::options()
            .read(true)
            .write(true)
            .open(&self.path)
            .at(&self.path)?;
        Ok(SegmentFile {
            file,
            path: self.path.clone(),
        })
    }

    fn scan(&self, bytes: &[u8]) -> Result<Scan> {
        let header = &bytes[..HEADER.min(bytes.len())];
        let mut header = disk::small_body(&self.path, LOG_MAGIC, header)?;
        if header.len() != 16 || header.get_u64_le() != self.base.0 {
            return Err(damaged(
                &self.path,
                disk::BODY,
                "its header does not fit its name",
            ));
        }
        let time = Timestamp(header.get_u64_le());
        let mut scan = Scan {
            contents: Contents::empty(),
            time,
            flaw: None,
        };
        let (mut at, mut seq) = (HEADER, self.base);
        while at < bytes.len() && scan.flaw.is_none() {
            let rest = &bytes[at..];
            match Head::expect(rest, seq).and_then(|head| Ok((head, head.verify(rest)?))) {
                Ok((head, keys)) => {
                    at += head.frame_len();
                    scan.contents.offsets.push(at as u32);
                    scan.contents.keys.push(keys, seq);
                    scan.time = head.time;
                    seq = seq.next();
                }
                Err(flaw) => scan.flaw = Some(flaw),
            }
        }
        Ok(scan)
    }

    /// Reads the newest segment after a stop of any kind, and cuts off a torn tail.
    pub fn recover(&self, disk: &Disk) -> Result<(Contents, Timestamp)> {
        let bytes = fs::read(&self.path).at(&self.path)?;
        let Scan {
            contents,
            time,
            flaw,
        } = self.scan(&bytes)?;
        let file = self.open()?.file;
        if let Some(flaw) = flaw {
            let end = contents.end();
            if !is_torn(&bytes, end, flaw) {
                return Err(damaged(&self.path, end, flaw));
            }
            let (path, dropped) = (self.path.display(), bytes.len() - end);
            tracing::warn!("{path}: dropping an unfinished write, {dropped} bytes at offset {end}");
            file.set_len(end as u64).at(&self.path)?;
        }
        // A killed process leaves writes that are readable yet not on the disk.
        disk.sync(&file).at(&self.path)?;
        Ok((contents, time))
    }

    pub fn write_index(&self, disk: &Disk, keys: &KeyLists, offsets: &[u32]) -> Result<()> {
        let mut body = Vec::new();
        keys.write(&mut body);
        offsets.iter().for_each(|&offset| body.put_u32_le(offset));
        disk.write_small(&self.index_path(), INDEX_MAGIC, &body)
    }

    /// What a closed segment holds, given that it should end just before record `next`.
    pub fn contents(&self, disk: &Disk, next: Seq) -> Result<Contents> {
        let count = (next.0 - self.base.0) as usize;
        let indexed = disk::read_small(&self.index_path(), INDEX_MAGIC, |mut body| {
            let keys = KeyLists::take(&mut body)?;
            let offsets = body
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| u32::from_le_bytes(bytes));
            let offsets: Vec<u32> = offsets.collect();
            // Fewer records than `count` mean that the next segment is lost, not that this is bad.
            (offsets.len() <= count + 1 && offsets.is_sorted())
                .then_some(Contents { offsets, keys })
        });
        indexed.or_else(|error| {
            tracing::warn!("rebuilding an index: {error}");
            self.rebuild(disk)
        })
    }

    /// Makes a closed segment's index from its frames.
    pub fn rebuild(&self, disk: &Disk) -> Result<Contents> {
        let Scan { contents, flaw, .. } = self.scan(&fs::read(&self.path).at(&self.path)?)?;
        if let Some(flaw) = flaw {
            return Err(damaged(&self.path, contents.end(), flaw));
        }
        if let Err(error) = self.write_index(disk, &contents.keys, &contents.offsets) {
            tracing::warn!("cannot save the rebuilt index: {error}");
        }
        Ok(contents)
    }

    /// How many keys of each kind a closed segment has, if its index tells at a glance.
    pub fn key_counts(&self) -> Option<[usize; 2]> {
        let mut start = [0; disk::BODY + 8];
        File::open(self.index_path())
            .ok()?
            .read_exact(&mut start)
            .ok()?;
        KeyLists::take_counts(&mut &start[disk::BODY..]).filter(|_| start.starts_with(INDEX_MAGIC))
    }
}

/// Whether the bad frame at `at` is a write that a crash cut short, rather than later damage.
///
/// A kill leaves a short file. A power cut may also leave zeroed sectors or junk, but only in the
/// last commit: if another commit starts further on, this one had been synced.
fn is_torn(bytes: &[u8], at: usize, flaw: Flaw) -> bool {
    let heads =
        || (at + 1..bytes.len()).filter_map(|at| Some((at, Head::parse(&bytes[at..]).ok()?)));
    let has_hole = |end: usize| {
        let is_zero = |start: usize| {
            let sector = &bytes[start.max(at)..bytes.len().min(start + SECTOR)];
            sector.iter().all(|&byte| byte == 0)
        };
        (at - at % SECTOR..end).step_by(SECTOR).any(is_zero)
    };
    match (flaw, heads().next()) {
        (Flaw::Short, _) | (Flaw::Head, None) => true,
        (Flaw::Order { .. }, _) => false,
        (_, next) => {
            has_hole(next.map_or(bytes.len(), |(start, _)| start))
                && !heads().any(|(_, head)| head.starts_commit())
        }
    }
}

/// An open `.log` file.
pub struct SegmentFile {
    pub file: File,
    pub path: PathBuf,
}

impl Source for SegmentFile {
    fn fetch(&self, range: Range<usize>) -> Result<Bytes> {
        let mut bytes = vec![0; range.len()];
        match self.file.read_exact_at(&mut bytes, range.start as u64) {
            Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => {
                Err(self.damaged(range.start, Flaw::Short))
            }
            read => read.at(&self.path).map(|()| bytes.into()),
        }
    }

    fn damaged(&self, offset: usize, flaw: Flaw) -> LogError {
        damaged(&self.path, offset, flaw)
    }
}
