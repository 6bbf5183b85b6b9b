//! What a subscribe names, and everyone who has named the same.
//!
//! Frames are written once for a channel, however many subscribers it has.

use std::borrow::{Borrow, Cow};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use slab::Slab;
use tokio::sync::OnceCell;

use super::routes::RouteId;
use super::subscriber::Subscriber;
use crate::broker::registry::Entry;
use crate::matcher::table::Table;

/// Which subscriptions a subscriber wants.
#[derive(Clone, Debug)]
pub enum Selector {
    /// The registered one of this name.
    Name(String),
    /// All registered ones of the stream whose names start so, present and future.
    Prefix(String),
    /// One that is not registered.
    Own(Entry),
}

impl Selector {
    /// What the client calls it.
    pub fn name(&self) -> Cow<'_, str> {
        match self {
            Self::Name(name) => name.into(),
            Self::Prefix(prefix) => format!("{prefix}*").into(),
            Self::Own(entry) => entry.name().into(),
        }
    }

    /// Equal for selectors that select the same.
    pub(super) fn key(&self) -> Cow<'_, str> {
        match self {
            Self::Own(entry) => Cow::Borrowed(entry.borrow()),
            _ => self.name(),
        }
    }
}

/// See the module.
pub struct Channel {
    pub selector: Selector,
    pub stream: Arc<str>,
    pub members: Mutex<Slab<Arc<Subscriber>>>,
    /// How many members take live frames. While none does, none are written.
    pub listeners: AtomicUsize,
    /// The subscriptions selected, by name, with their routes in the stream's matcher.
    pub entries: Mutex<Table<(Entry, RouteId)>>,
    /// Goes up with every change of `entries`.
    pub version: AtomicU64,
    pub loaded: OnceCell<()>,
    /// Its last user has gone, so nothing more may be routed to it.
    pub retired: AtomicBool,
}

impl Channel {
    pub fn new(selector: Selector, stream: Arc<str>) -> Self {
        Self {
            selector,
            stream,
            members: Mutex::default(),
            listeners: AtomicUsize::new(0),
            entries: Mutex::default(),
            version: AtomicU64::new(0),
            loaded: OnceCell::new(),
            retired: AtomicBool::new(false),
        }
    }

    pub fn is_prefix(&self) -> bool {
        matches!(self.selector, Selector::Prefix(_))
    }

    pub fn is_heard(&self) -> bool {
        self.listeners.load(SeqCst) > 0
    }

    pub fn each_member(&self, mut visit: impl FnMut(&Arc<Subscriber>)) {
        self.members
            .lock()
            .iter()
            .for_each(|(_, member)| visit(member));
    }
}
