//! Every write to the data folder, and the small-file format that all its files share.
//!
//! A small file is `magic:8 version:4 body crc:4`, and appears whole or not at all.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::{Buf, BufMut};
use parking_lot::Mutex;

use crate::log::{LogError, Result};

/// The format of everything in the folder.
pub const VERSION: u32 = 1;
/// Where a small file's body starts.
pub const BODY: usize = 12;
/// The extension of a file or folder that is half made or half removed.
pub const UNFINISHED: &str = "tmp";
/// How long a failed write counts against health. It must lapse by itself, since a broker that is
/// not ready may get no publish with which to prove that it has recovered.
const FAILURE_LAPSES: Duration = Duration::from_secs(10);

/// Names the file in an I/O error.
pub trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| LogError::io(path, cause))
    }
}

/// The disk under a data folder.
pub struct Disk {
    folder: PathBuf,
    min_free: u64,
    failure: Mutex<Option<(Instant, LogError)>>,
    #[cfg(test)]
    pub faults: super::faults::Faults,
}

impl Disk {
    pub fn new(folder: &Path, min_free: u64) -> Self {
        Self {
            folder: folder.to_owned(),
            min_free,
            failure: Mutex::default(),
            #[cfg(test)]
            faults: Default::default(),
        }
    }

    pub fn free(&self) -> Option<u64> {
        let stats = rustix::fs::statvfs(&self.folder).ok()?;
        // Some network and virtual file systems report no size at all.
        (stats.f_blocks > 0).then(|| stats.f_bavail.saturating_mul(stats.f_frsize))
    }

    /// Refuses if `bytes` more would eat into the reserve.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        match self.free() {
            Some(free) if free < self.min_free.saturating_add(bytes as u64) => {
                Err(LogError::Full(format!(
                    "the disk of {} has {free} bytes free, of which {} are held in reserve",
                    self.folder.display(),
                    self.min_free
                )))
            }
            _ => Ok(()),
        }
    }

    /// Remembers how the latest commit went.
    pub fn note<T>(&self, result: &Result<T>) {
        let mut failure = self.failure.lock();
        match result {
            Ok(_) => *failure = None,
            Err(error @ (LogError::Io { .. } | LogError::Full(_))) => {
                if failure.is_none() {
                    tracing::error!("cannot write: {error}");
                }
                *failure = Some((Instant::now(), error.clone()));
            }
            Err(_) => {}
        }
    }

    pub fn health(&self) -> Result<()> {
        self.check_room(0)?;
        match &*self.failure.lock() {
            Some((when, error)) if when.elapsed() < FAILURE_LAPSES => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn write(&self, file: &File, bytes: &[u8], offset: usize) -> io::Result<()> {
        #[cfg(test)]
        self.faults.on_write(file, bytes, offset)?;
        file.write_all_at(bytes, offset as u64)
    }

    pub fn sync(&self, file: &File) -> io::Result<()> {
        #[cfg(test)]
        self.faults.on_sync()?;
        file.sync_data()
    }

    /// Makes the creation, renaming or removal of `path` durable.
    pub fn sync_entry(&self, path: &Path) -> Result<()> {
        let folder = path.parent().unwrap_or(path);
        #[cfg(test)]
        self.faults.on_sync().at(folder)?;
        File::open(folder)
            .and_then(|folder| folder.sync_all())
            .at(folder)
    }

    /// Creates or replaces a small file, durably.
    pub fn write_small(&self, path: &Path, magic: &[u8; 8], body: &[u8]) -> Result<()> {
        self.write_whole(path, magic, body, &[])
    }

    /// Creates or replaces a file that starts like a small one and goes on with `rest`, durably.
    pub fn write_whole(
        &self,
        path: &Path,
        magic: &[u8; 8],
        body: &[u8],
        rest: &[u8],
    ) -> Result<()> {
        let mut bytes = Vec::with_capacity(BODY + body.len() + 4 + rest.len());
        bytes.put_slice(magic);
        bytes.put_u32_le(VERSION);
        bytes.put_slice(body);
        bytes.put_u32_le(crc32fast::hash(&bytes));
        bytes.put_slice(rest);

        let draft = path.with_added_extension(UNFINISHED);
        let written = File::create(&draft).and_then(|file| {
            self.write(&file, &bytes, 0)?;
            self.sync(&file)?;
            fs::rename(&draft, path)
        });
        if written.is_err() {
            // On a full disk the draft holds the very room that is wanted.
            let _ = fs::remove_file(&draft);
        }
        written.at(path)?;
        self.sync_entry(path)
    }
}

/// The body of the small file `bytes`, which came from `path`.
pub fn small_body<'a>(path: &Path, magic: &[u8; 8], bytes: &'a [u8]) -> Result<&'a [u8]> {
    let framed = bytes
        .split_last_chunk()
        .filter(|(content, _)| content.len() >= BODY);
    let Some((content, sum)) = framed.filter(|_| bytes.starts_with(magic)) else {
        return Err(damaged(path, 0, "it does not start as such a file should"));
    };
    let found = (&content[magic.len()..]).get_u32_le();
    if found > VERSION {
        return Err(LogError::Version {
            place: path.display().to_string(),
            found,
        });
    }
    if u32::from_le_bytes(*sum) != crc32fast::hash(content) {
        return Err(damaged(path, 0, "it fails its checksum"));
    }
    Ok(&content[BODY..])
}

/// Reads a small file and makes sense of its body with `parse`.
pub fn read_small<T>(
    path: &Path,
    magic: &[u8; 8],
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<T> {
    let bytes = fs::read(path).at(path)?;
    parse(small_body(path, magic, &bytes)?).ok_or_else(|| damaged(path, BODY, "it is malformed"))
}

pub fn damaged(path: &Path, offset: usize, cause: impl ToString) -> LogError {
    LogError::Damaged {
        place: path.display().to_string(),
        offset: offset as u64,
        cause: cause.to_string(),
    }
}

/// What is in `folder`, after removing whatever a crash left unfinished.
pub fn tidy(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut kept = Vec::new();
    for entry in fs::read_dir(folder).at(folder)? {
        let path = entry.at(folder)?.path();
        if path
            .extension()
            .is_none_or(|extension| extension != UNFINISHED)
        {
            kept.push(path);
        } else if path.is_dir() {
            fs::remove_dir_all(&path).at(&path)?;
        } else {
            fs::remove_file(&path).at(&path)?;
        }
    }
    Ok(kept)
}
