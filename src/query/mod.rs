//! The three query languages: text to syntax tree, words, and plain evaluation on one document.

pub mod pattern;
pub mod xpath;
