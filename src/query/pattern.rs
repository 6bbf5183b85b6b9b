//! The syntax of graph patterns.
