//! Times as frames show them.

use crate::log::Timestamp;

/// A time in RFC 3339, in UTC and to the millisecond.
pub fn rfc3339(time: Timestamp) -> String {
    let time = jiff::Timestamp::from_millisecond(time.0 as i64).unwrap_or_default();
    format!("{time:.3}")
}
