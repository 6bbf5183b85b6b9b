//! XPath 1.0.

pub mod ast;
