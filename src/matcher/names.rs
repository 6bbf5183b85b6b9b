//! The names that queries mention, as numbers, and a document seen through them.

use std::num::NonZeroU32;

use super::interner::Interner;
use crate::query::xpath::ast::Space;
use crate::xml::{Document, Name, NodeId};

/// A local name that some query mentions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Symbol(u32);

impl Symbol {
    /// In a query, `*`. In a document, a name that no query mentions, which only `*` matches.
    pub const ANY: Self = Self(0);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// Whether this test accepts that name.
    #[inline]
    pub fn accepts(self, name: Self) -> bool {
        self == name || self == Self::ANY
    }
}

/// A demand on a name's namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct SpaceId(NonZeroU32);

/// Each name is kept for as long as a query uses it.
#[derive(Default)]
pub(super) struct Names {
    locals: Interner<Box<str>>,
    spaces: Interner<Space>,
}

impl Names {
    pub fn acquire(&mut self, local: Option<&str>) -> Symbol {
        let Some(local) = local else {
            return Symbol::ANY;
        };
        Symbol(match self.locals.find(local) {
            Some(known) => self.locals.share(known) + 1,
            None => self.locals.acquire(local.into()).0 + 1,
        })
    }

    pub fn release(&mut self, symbol: Symbol) {
        if symbol != Symbol::ANY {
            self.locals.release(symbol.0 - 1);
        }
    }

    pub fn acquire_space(&mut self, space: &Space) -> Option<SpaceId> {
        let number = (*space != Space::Any).then(|| self.spaces.acquire(space.clone()).0)?;
        Some(SpaceId(NonZeroU32::MIN.saturating_add(number)))
    }

    pub fn release_space(&mut self, space: Option<SpaceId>) {
        if let Some(space) = space {
            self.spaces.release(space.0.get() - 1);
        }
    }

    #[inline]
    pub fn find(&self, local: &str) -> Symbol {
        Symbol(self.locals.find(local).map_or(0, |number| number + 1))
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.locals.is_empty() && self.spaces.is_empty()
    }
}

/// One of 32 bits for a name. Or-ed along a path, they rule out most paths that do not fit.
#[inline]
pub(super) fn name_bit(local: &str) -> u32 {
    let bytes = local.as_bytes();
    let at = |place: usize| bytes.get(place).copied().unwrap_or_default();
    let sample = [
        at(0),
        at(bytes.len() / 2),
        at(bytes.len().wrapping_sub(1)),
        bytes.len() as u8,
    ];
    1 << (u32::from_le_bytes(sample).wrapping_mul(0x9e37_79b1) >> 27)
}

/// What is worked out once for each element of a document.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub symbol: Symbol,
    /// The [`name_bit`]s of the element and its ancestors.
    pub path_bits: u32,
}

/// A document whose element names have been looked up.
#[derive(Clone, Copy)]
pub(super) struct Labelled<'a> {
    pub document: &'a Document,
    pub names: &'a Names,
    pub labels: &'a [Label],
}

impl<'a> Labelled<'a> {
    pub fn new(document: &'a Document, names: &'a Names, labels: &'a mut Vec<Label>) -> Self {
        labels.clear();
        for element in document.ids() {
            let local = document.local(document.name(element));
            let above = document
                .parent(element)
                .map_or(0, |parent| labels[parent.index()].path_bits);
            labels.push(Label {
                symbol: names.find(local),
                path_bits: above | name_bit(local),
            });
        }
        Self {
            document,
            names,
            labels,
        }
    }

    #[inline]
    pub fn symbol(&self, element: NodeId) -> Symbol {
        self.labels[element.index()].symbol
    }

    #[inline]
    pub fn element_is(&self, element: NodeId, local: Symbol, space: Option<SpaceId>) -> bool {
        local.accepts(self.symbol(element))
            && space.is_none_or(|space| self.in_space(self.document.name(element), space))
    }

    #[inline]
    pub fn attribute_is(&self, name: Name, local: Symbol, space: Option<SpaceId>) -> bool {
        (local == Symbol::ANY || **self.names.locals.get(local.0 - 1) == *self.document.local(name))
            && space.is_none_or(|space| self.in_space(name, space))
    }

    fn in_space(&self, name: Name, space: SpaceId) -> bool {
        self.names
            .spaces
            .get(space.0.get() - 1)
            .holds(self.document, name)
    }
}
