//! Stand-ins for calls that the XML layer is about to offer.

use crate::xml::{Document, NodeId, XmlError};

impl Document {
    pub(super) fn parse_again(&mut self, xml: &str) -> Result<(), XmlError> {
        Self::parse(xml).map(|parsed| *self = parsed)
    }

    pub(super) fn may_declare(&self, element: NodeId) -> bool {
        let mut range = self.source_range(element);
        if let Some(child) = self.children(element).next() {
            range.end = self.source_range(child).start;
        }
        self.xml()[range].contains("xmlns")
    }
}
