//! Background indexing, and queries across a stream's segments and its unindexed tail.
//!
//! The archive follows the log by itself. Its folder is a cache: whatever is missing there is
//! answered from the log until it has been built again.

mod adapter;
mod catalog;
mod indexer;
mod merge;
mod options;
mod pace;
mod query;
mod records;
mod replay;
mod status;
#[cfg(test)]
mod tests;
mod time;

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;
use std::{fs, io};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::spawn_blocking;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::index::PathListing;
use crate::log::{Log, Seq, Stream, StreamId};
use crate::query::Query;
use catalog::Catalog;
use query::{Clock, Interest};

pub use crate::index::Strategy;
pub use options::ArchiveOptions;
pub use pace::Waiting;
pub use query::{Cursor, Request, Stop};
pub use replay::Candidates;
pub use status::Status;
pub use time::rfc3339;

/// Queries together hold no more than about this many MiB of large documents parsed.
const PARSED_MIB: usize = 256;
/// How often a shared log is asked what other brokers have added.
const SHARED_TICK: Duration = Duration::from_millis(500);

/// The indexes of all streams, and the thread that keeps them. Clones share one archive.
#[derive(Clone)]
pub struct Archive {
    shared: Arc<Shared>,
    _closes_when_dropped: Arc<DropGuard>,
}

/// What the archive's threads have in common.
struct Shared {
    folder: PathBuf,
    log: Arc<dyn Log>,
    options: ArchiveOptions,
    runtime: Handle,
    catalogs: Mutex<HashMap<StreamId, Arc<Catalog>>>,
    open_queries: Arc<Semaphore>,
    parsed_mib: Semaphore,
    closing: CancellationToken,
    indexer: Mutex<Option<JoinHandle<()>>>,
    adapter: Mutex<Option<JoinHandle<()>>>,
}

impl Archive {
    /// Opens the indexes in `folder` and starts following every stream of `log`.
    pub async fn open(
        folder: PathBuf,
        log: Arc<dyn Log>,
        options: ArchiveOptions,
        waiting: Waiting,
    ) -> io::Result<Self> {
        let streams = log.streams().await.map_err(io::Error::other)?;
        let shared = Arc::new(Shared {
            folder,
            log,
            runtime: Handle::current(),
            catalogs: Mutex::default(),
            open_queries: Arc::new(Semaphore::new(options.open_queries.clamp(1, 1 << 16))),
            parsed_mib: Semaphore::new(PARSED_MIB),
            closing: CancellationToken::new(),
            indexer: Mutex::default(),
            adapter: Mutex::default(),
            options,
        });
        let guard = Arc::new(shared.closing.clone().drop_guard());
        if shared.options.index {
            let (loader, indexer) = (Arc::clone(&shared), Arc::clone(&shared));
            spawn_blocking(move || loader.load(&streams)).await?;
            let thread = std::thread::Builder::new().name("twigwire-index".into());
            *shared.indexer.lock() = Some(thread.spawn(move || indexer::run(&indexer, waiting))?);
            let adapter = Arc::clone(&shared);
            let thread = std::thread::Builder::new().name("twigwire-adapt".into());
            *shared.adapter.lock() = Some(thread.spawn(move || adapter::run(&adapter))?);
            tokio::spawn(
                shared
                    .closing
                    .clone()
                    .run_until_cancelled_owned(Arc::clone(&shared).follow()),
            );
        }
        Ok(Self {
            shared,
            _closes_when_dropped: guard,
        })
    }

    /// How far a stream is indexed, and what its index holds.
    pub async fn status(&self, stream: &Stream) -> Status {
        let catalog = self.shared.catalog(stream);
        spawn_blocking(move || status::status(&catalog))
            .await
            .unwrap_or_default()
    }

    /// Up to `limit` of the paths in a stream that start with `prefix`.
    pub async fn paths(
        &self,
        stream: &Stream,
        prefix: String,
        limit: usize,
    ) -> Result<PathListing, Stop> {
        let list = move |shared: &Shared, catalog: &Catalog, clock: &Clock| {
            status::paths(shared, catalog, &prefix, limit, clock)
        };
        self.work(stream, None, list)
            .await
            .unwrap_or(Err(Stop::Closing))
    }

    /// Which documents from `from` on can match any of the queries, as far as one segment goes.
    /// None where the index cannot tell.
    pub async fn candidates(
        &self,
        stream: &Stream,
        queries: Vec<Arc<Query>>,
        from: Seq,
    ) -> Option<Candidates> {
        self.shared.catalog(stream).stretch(from, from).entry?;
        let searches = replay::searches(&queries)?;
        // Replay can do without the index, so it does not queue behind queries.
        (self.shared.open_queries.available_permits() > 0).then_some(())?;
        let search = move |shared: &Shared, catalog: &Catalog, clock: &Clock| {
            shared.observe_replay(catalog, &searches, from);
            replay::candidates(catalog, &searches, from, clock)
        };
        self.work(stream, Some(replay::PATIENCE), search).await?
    }

    /// Stops indexing and ends the queries under way. Call it before closing the log.
    pub async fn close(&self) {
        self.shared.closing.cancel();
        let threads = [&self.shared.indexer, &self.shared.adapter].map(|one| one.lock().take());
        for thread in threads.into_iter().flatten() {
            thread.thread().unpark();
            spawn_blocking(|| thread.join()).await.ok();
        }
    }

    /// Does blocking work for a caller, in its turn, until it is done or the caller leaves.
    async fn work<T: Send + 'static>(
        &self,
        stream: &Stream,
        limit: Option<Duration>,
        work: impl FnOnce(&Shared, &Catalog, &Clock) -> T + Send + 'static,
    ) -> Option<T> {
        let (shared, catalog) = (Arc::clone(&self.shared), self.shared.catalog(stream));
        let turn = Arc::clone(&shared.open_queries).acquire_owned().await;
        let interest = Interest::default();
        let abandoned = Arc::clone(&interest.0);
        let outcome = spawn_blocking(move || {
            let _turn = turn;
            work(&shared, &catalog, &Clock::new(&shared, limit, abandoned))
        });
        outcome.await.ok()
    }
}

impl Shared {
    fn catalog(&self, stream: &Stream) -> Arc<Catalog> {
        let new = || Arc::new(Catalog::new(&self.folder, Arc::clone(stream)));
        if !self.options.index {
            return new();
        }
        Arc::clone(self.catalogs.lock().entry(stream.id()).or_insert_with(new))
    }

    fn catalogs(&self) -> Vec<Arc<Catalog>> {
        self.catalogs.lock().values().cloned().collect()
    }

    fn forget(&self, stream: StreamId) {
        let catalog = self.catalogs.lock().remove(&stream);
        catalog.inspect(|catalog| catalog.destroy());
    }

    /// Opens the streams' segments, and deletes the folders of streams that have gone.
    fn load(&self, streams: &[Stream]) {
        streams
            .iter()
            .for_each(|stream| self.catalog(stream).load());
        let known: HashSet<_> = streams.iter().map(|stream| stream.id().0).collect();
        for folder in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let id = folder
                .file_name()
                .to_str()
                .and_then(|name| u64::from_str_radix(name, 16).ok());
            if id.is_some_and(|id| !known.contains(&id)) {
                catalog::remove(&folder.path());
            }
        }
    }

    /// Keeps the indexer told of the streams that there are, and of what other brokers add.
    async fn follow(self: Arc<Self>) {
        loop {
            for stream in self.log.streams().await.unwrap_or_default() {
                self.catalog(&stream);
            }
            for catalog in self.catalogs() {
                catalog.stream.refresh().await.ok();
            }
            tokio::time::sleep(if self.log.is_shared() {
                SHARED_TICK
            } else {
                indexer::TICK
            })
            .await;
        }
    }

    /// Waits until a record of this size may be parsed. A small one need not ask.
    fn room_to_parse(
        &self,
        bytes: usize,
        clock: &Clock,
    ) -> Result<Option<SemaphorePermit<'_>>, Stop> {
        let mib = (bytes >> 20).min(PARSED_MIB) as u32;
        if mib == 0 {
            return Ok(None);
        }
        let room =
            async { tokio::time::timeout(clock.left(), self.parsed_mib.acquire_many(mib)).await };
        let room = self.runtime.block_on(room);
        clock.check().map(|()| room.ok().and_then(Result::ok))
    }
}
