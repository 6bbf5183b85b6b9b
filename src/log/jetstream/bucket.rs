//! A bucket of JetStream's key-value store, as the stream that it is underneath.
//!
//! The client's own bucket type cannot be created on NATS 2.9, and reads from replicas that lag.

use std::sync::Arc;

use async_nats::HeaderMap;
use bytes::Bytes;
use serde_json::json;

use super::api::{Api, Outgoing};
use super::escape::{escape, unescape};
use super::replay::Replay;
use crate::log::{LogError, Result};

const OPERATION: &str = "KV-Operation";
/// A key must fit a NATS protocol line of 4 KiB with every byte escaped.
const MAX_KEY_BYTES: usize = 1024;
/// Room that a message keeps for its headers.
const HEADER_BYTES: usize = 256;
/// What [`escape`] never gives: the key of the empty text, and the key that holds no entry.
const EMPTY_KEY: &str = "=";
const PULSE_KEY: &str = "=pulse";

pub struct Bucket {
    api: Arc<Api>,
    stream: String,
    /// What every key's subject starts with.
    subjects: String,
}

/// One change of a key. Later changes have higher revisions.
pub struct Entry {
    pub revision: u64,
    pub key: String,
    pub value: Option<Bytes>,
}

fn value(headers: Option<&HeaderMap>, payload: &Bytes) -> Option<Bytes> {
    let removed = headers.is_some_and(|headers| headers.get(OPERATION).is_some());
    // Copied, so that a small value does not keep a whole network buffer alive.
    (!removed).then(|| Bytes::copy_from_slice(payload))
}

impl Bucket {
    pub async fn open(api: &Arc<Api>, name: &str) -> Result<Self> {
        let stream = format!("KV_{}_{name}", api.prefix);
        let subjects = format!("$KV.{}_{name}.", api.prefix);
        let config = json!({
            "subjects": [format!("{subjects}>")],
            "max_msgs_per_subject": 1,
            "allow_rollup_hdrs": true,
            "deny_delete": true,
        });
        api.ensure(&stream, config).await?;
        Ok(Self {
            api: api.clone(),
            stream,
            subjects,
        })
    }

    fn subject(&self, key: &str) -> Result<String> {
        match key.len() {
            0 => Ok(format!("{}{EMPTY_KEY}", self.subjects)),
            1..=MAX_KEY_BYTES => Ok(format!("{}{}", self.subjects, escape(key))),
            length => Err(LogError::Invalid(format!(
                "a name of {length} bytes is too long for NATS; the limit is {MAX_KEY_BYTES}"
            ))),
        }
    }

    /// The message that sets or removes `key`.
    pub fn edit(&self, key: &str, value: Option<Bytes>) -> Result<Outgoing> {
        let limit = self.api.client.max_payload().saturating_sub(HEADER_BYTES);
        let mut headers = HeaderMap::new();
        match value.as_ref().map(Bytes::len) {
            None => headers.insert(OPERATION, "DEL"),
            Some(length) if length > limit => {
                let cause = format!("{key} takes {length} bytes; NATS allows {limit}");
                return Err(LogError::Invalid(cause));
            }
            Some(_) => {}
        }
        Ok(Outgoing {
            subject: self.subject(key)?,
            headers,
            payload: value.unwrap_or_default(),
        })
    }

    /// A message that changes no entry.
    pub fn pulse(&self) -> Outgoing {
        Outgoing {
            subject: format!("{}{PULSE_KEY}", self.subjects),
            ..Outgoing::default()
        }
    }

    pub async fn get(&self, key: &str) -> Result<Option<Bytes>> {
        let Ok(subject) = self.subject(key) else {
            return Ok(None);
        };
        let found = self
            .api
            .get(&self.stream, json!({ "last_by_subj": subject }))
            .await?;
        Ok(found.and_then(|found| value(Some(&found.headers), &found.payload)))
    }

    /// The newest revision.
    pub async fn revision(&self) -> Result<u64> {
        self.api.last(&self.stream).await
    }

    /// Visits the entries changed after revision `after`, up to `until`; gives the last one seen.
    pub async fn changes(
        &self,
        after: u64,
        until: u64,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<u64> {
        let replay = Replay {
            api: &self.api,
            stream: &self.stream,
            after,
            until,
            headers_only: false,
        };
        replay
            .run(|message| {
                let key = match message.subject.strip_prefix(&self.subjects) {
                    Some(EMPTY_KEY) => Some(String::new()),
                    key => key.and_then(|key| unescape(key, '=')),
                };
                let value = value(message.headers, message.payload);
                key.map_or(Ok(()), |key| {
                    visit(Entry {
                        revision: message.at,
                        key,
                        value,
                    })
                })
            })
            .await
    }
}
