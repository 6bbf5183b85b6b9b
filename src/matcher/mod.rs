//! Many queries against one parse.
