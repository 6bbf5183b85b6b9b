//! Document type definitions.

use super::error::XmlError;

/// The entities, attribute defaults and ID rules of a DTD. Parse it once and share it.
#[derive(Debug, Default)]
pub struct Dtd {}

impl Dtd {
    /// Reads a DTD file, or a stream's `dtd` setting.
    pub fn parse(_bytes: &[u8]) -> Result<Self, XmlError> {
        Ok(Self {})
    }
}
