//! The layers that read untrusted text, included by path so that fuzzing builds no server.

#[path = "../../src/xml/tests/laws.rs"]
pub mod laws;
#[path = "../../src/query/mod.rs"]
pub mod query;
#[path = "../../src/xml/mod.rs"]
pub mod xml;
