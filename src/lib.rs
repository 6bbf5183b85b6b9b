//! Filter XML streams against many subscriptions at once.

// Layers, lowest first: each imports only from those above it in this list.
mod xml;

mod query;

mod graph;

mod matcher;

mod index;

mod log;

mod archive;

mod broker;

mod server;

mod cli;

#[doc(hidden)]
pub use cli::main as command_line;

/// The crate's insides, for its own benchmarks and fuzzers. They change without notice.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($layer:ident),*) => { $(pub mod $layer { pub use crate::$layer::*; })* };
    }
    open!(xml, query, graph, matcher, index, log, archive);
}
