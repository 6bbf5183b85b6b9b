//! Streams, the subscription registry, publishing and delivery.

pub mod files;
