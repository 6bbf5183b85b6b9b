//! XPath 1.0, less variables and the namespace axis.

pub mod ast;
mod axes;
mod budget;
mod cursor;
mod evaluate;
mod functions;
mod number;
mod parser;
mod steps;
#[cfg(test)]
mod tests;

pub use budget::{Budget, TooCostly};
pub use evaluate::{select, values};
pub use number::to_number;
pub use parser::{parse, parse_step};
