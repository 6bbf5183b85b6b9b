//! The metadata tables, in one redb file. Keys and values are plain bytes, whose encoding no
//! version of redb can change.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::blocking;
use super::disk::damaged;
use crate::log::group::Queue;
use crate::log::{Edit, LogError, Result, Table};

const CACHE_BYTES: usize = 16 << 20;
/// How many edits of different calls share a transaction.
const GROUP_EDITS: usize = 50_000;
/// How many entries a scan holds at once.
pub const PAGE: usize = 4096;

type Definition = TableDefinition<'static, &'static [u8], &'static [u8]>;

fn definition(table: Table) -> Definition {
    TableDefinition::new(table.name())
}

enum State {
    Open(Database),
    /// redb refuses all work after an I/O error, until it is opened again.
    Failed,
    Closed,
}

pub struct Meta {
    path: PathBuf,
    state: RwLock<State>,
    queue: Queue<Edit, ()>,
}

impl Meta {
    pub fn open(path: PathBuf) -> Result<Arc<Self>> {
        let meta = Self {
            path,
            state: RwLock::new(State::Failed),
            queue: Queue::default(),
        };
        meta.with(|_| Ok(()))?;
        Ok(Arc::new(meta))
    }

    pub fn close(&self) {
        *self.state.write() = State::Closed;
    }

    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, redb::Error>) -> Result<T> {
        let result = loop {
            match &*self.state.read() {
                State::Open(database) => break work(database),
                State::Closed => return Err(LogError::closed()),
                State::Failed => {}
            }
            let mut state = self.state.write();
            if matches!(*state, State::Failed) {
                let opened = Database::builder()
                    .set_cache_size(CACHE_BYTES)
                    .create(&self.path);
                *state = State::Open(opened.map_err(|error| self.explain(error.into()))?);
            }
        };
        result.map_err(|error| {
            let mut state = self.state.write();
            if matches!(*state, State::Open(_)) {
                *state = State::Failed;
            }
            self.explain(error)
        })
    }

    fn explain(&self, error: redb::Error) -> LogError {
        match error {
            redb::Error::Io(cause) => LogError::io(&self.path, cause),
            redb::Error::Corrupted(cause) => damaged(&self.path, 0, cause),
            error => LogError::io(&self.path, std::io::Error::other(error.to_string())),
        }
    }

    /// Up to `limit` entries in order, from the key `from`, while keys start with `prefix`.
    pub fn page(
        &self,
        table: Table,
        prefix: &str,
        from: &str,
        limit: usize,
    ) -> Result<Vec<(String, Bytes)>> {
        self.with(|database| {
            let table = match database.begin_read()?.open_table(definition(table)) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(Vec::new()),
                table => table?,
            };
            let mut page = Vec::new();
            for entry in table.range(from.as_bytes()..)?.take(limit) {
                let (key, value) = entry?;
                if !key.value().starts_with(prefix.as_bytes()) {
                    break;
                }
                let key = String::from_utf8_lossy(key.value()).into_owned();
                page.push((key, Bytes::copy_from_slice(value.value())));
            }
            Ok(page)
        })
    }

    pub async fn get(self: Arc<Self>, table: Table, key: String) -> Result<Option<Bytes>> {
        blocking(move || {
            let entry = self.page(table, &key, &key, 1)?.pop();
            Ok(entry.filter(|entry| entry.0 == key).map(|entry| entry.1))
        })
        .await
    }

    pub async fn write(self: &Arc<Self>, edits: Vec<Edit>) -> Result<()> {
        let (meta, weight) = (self.clone(), edits.len());
        let start = || drop(tokio::task::spawn_blocking(move || meta.drain()));
        self.queue.submit(edits, weight, start).await.map(drop)
    }

    fn drain(&self) {
        while let Some(group) = self.queue.next_group(GROUP_EDITS) {
            let result = self.with(|database| commit(database, group.items()));
            group.answer(result.map(|()| Vec::new()));
        }
    }
}

fn commit<'a>(
    database: &Database,
    edits: impl Iterator<Item = &'a Edit> + Clone,
) -> Result<(), redb::Error> {
    let transaction = database.begin_write()?;
    for table in Table::ALL {
        let mut edits = edits.clone().filter(|edit| edit.table == table).peekable();
        if edits.peek().is_none() {
            continue;
        }
        let mut table = transaction.open_table(definition(table))?;
        for Edit { key, value, .. } in edits {
            match value {
                Some(value) => table.insert(key.as_bytes(), &value[..])?,
                None => table.remove(key.as_bytes())?,
            };
        }
    }
    Ok(transaction.commit()?)
}
