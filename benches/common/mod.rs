//! What the benchmarks share: seeded data, workloads drawn from any data, and the parse floor.

#![allow(dead_code, reason = "each benchmark uses its own part")]

pub mod auction;
pub mod corpora;
pub mod filter;
pub mod prose;
pub mod tree;
pub mod workload;

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use quick_xml::events::Event;

/// The value of `--name VALUE` after `cargo bench --bench … --`.
pub fn flag(name: &str) -> Option<String> {
    std::env::args()
        .skip_while(|argument| argument != name)
        .nth(1)
}

/// The parse floor: the seconds that one thread takes to read a file and pull every event and
/// attribute through a plain quick-xml `Reader`, doing nothing with them.
pub fn parse_floor(path: &Path) -> anyhow::Result<f64> {
    let start = Instant::now();
    let bytes = std::fs::read(path)?;
    let mut reader = quick_xml::Reader::from_reader(&bytes[..]);
    loop {
        match black_box(reader.read_event()?) {
            Event::Eof => return Ok(start.elapsed().as_secs_f64()),
            Event::Start(tag) | Event::Empty(tag) => {
                for attribute in tag.attributes() {
                    black_box(attribute?);
                }
            }
            _ => {}
        }
    }
}

/// The middle of some measurements.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
