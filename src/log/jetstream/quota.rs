//! Keeps documents short of the NATS account's storage limit, if it has one.
//!
//! Retention and deletion have to write before they can free anything. And NATS 2.9 stores a message
//! that passes the limit before it refuses it, which leaves the stream unable to go on.

use parking_lot::Mutex;
use serde_json::Value;

use crate::log::{LogError, Result};

/// One part in so many is held back, also for what other brokers store between two updates.
const RESERVE: u64 = 10;

pub struct Quota {
    replicas: usize,
    /// The bytes that documents may still take, all copies counted.
    room: Mutex<Option<u64>>,
}

impl Quota {
    pub fn new(replicas: usize) -> Self {
        Self {
            replicas,
            room: Mutex::default(),
        }
    }

    /// Takes in what JetStream says of the account.
    pub fn update(&self, account: &Value) {
        let tier = account["tiers"]
            .get(format!("R{}", self.replicas))
            .unwrap_or(account);
        let limit = tier["limits"]["max_storage"]
            .as_u64()
            .filter(|&limit| limit > 0);
        let used = tier["storage"].as_u64().unwrap_or(0);
        *self.room.lock() = limit.map(|limit| (limit - limit / RESERVE).saturating_sub(used));
    }

    /// Sets room aside for `bytes` of documents.
    pub fn take(&self, bytes: usize) -> Result<()> {
        let full = || LogError::Full("the NATS account is near its storage limit".to_owned());
        if let Some(room) = &mut *self.room.lock() {
            *room = room
                .checked_sub((bytes * self.replicas) as u64)
                .ok_or_else(full)?;
        }
        Ok(())
    }
}
