//! Ordered, durable records and small metadata.
