//! The names that queries mention, as numbers.

use std::num::NonZeroU32;

use super::interner::Interner;
use super::table::hash;
use crate::query::xpath::ast::Space;

/// A local name that some query mentions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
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
        (self == name) | (self == Self::ANY)
    }
}

/// The hash of a local name. Unlike a [`Symbol`] it is known without a matcher, but is not unique.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Print(pub u32);

impl Print {
    /// That of `*`.
    pub const ANY: Self = Self(0);

    #[inline]
    pub fn of(local: &str) -> Self {
        Self(hash(local) | 1)
    }

    /// One of 32 bits, or none for `*`. Or-ed along a path, they rule out most that do not fit.
    #[inline]
    pub fn bit(self) -> u32 {
        (self.0 & 1) << (self.0 >> 27)
    }
}

/// A demand on a name's namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct SpaceId(NonZeroU32);

impl SpaceId {
    /// What most attributes ask for. It is always there, and its uses are not counted.
    pub const NO_NAMESPACE: Self = Self(NonZeroU32::MIN);

    /// Its number among the interned ones.
    #[inline]
    fn number(self) -> Option<u32> {
        self.0.get().checked_sub(2)
    }
}

/// Each name is kept for as long as a query uses it.
#[derive(Default)]
pub(super) struct Names {
    locals: Interner<Box<str>>,
    spaces: Interner<Space>,
}

impl Names {
    pub fn acquire(&mut self, local: Option<&str>) -> Symbol {
        local.map_or(Symbol::ANY, |local| {
            self.acquire_printed(local, Print::of(local))
        })
    }

    #[inline]
    pub fn acquire_printed(&mut self, local: &str, print: Print) -> Symbol {
        Symbol(match self.locals.find_hashed(print.0, local) {
            Some(known) => self.locals.share(known) + 1,
            None => self.locals.acquire_hashed(print.0, local.into()).0 + 1,
        })
    }

    /// Takes one more use of a name.
    #[inline]
    pub fn share(&mut self, symbol: Symbol) -> Symbol {
        if symbol != Symbol::ANY {
            self.locals.share(symbol.0 - 1);
        }
        symbol
    }

    pub fn release(&mut self, symbol: Symbol) {
        if symbol != Symbol::ANY {
            self.locals.release(symbol.0 - 1);
        }
    }

    pub fn acquire_space(&mut self, space: &Space) -> SpaceId {
        let (number, _) = self.spaces.acquire(space.clone());
        SpaceId(NonZeroU32::MIN.saturating_add(number + 1))
    }

    pub fn release_space(&mut self, space: Option<SpaceId>) {
        if let Some(number) = space.and_then(SpaceId::number) {
            self.spaces.release(number);
        }
    }

    #[inline]
    pub fn find(&self, local: &str, print: Print) -> Symbol {
        Symbol(
            self.locals
                .find_hashed(print.0, local)
                .map_or(0, |number| number + 1),
        )
    }

    #[inline]
    pub fn print(&self, symbol: Symbol) -> Print {
        let number = symbol.0.checked_sub(1);
        number.map_or(Print::ANY, |number| Print(self.locals.hash(number)))
    }

    #[inline]
    pub fn space(&self, space: SpaceId) -> &Space {
        (space.number()).map_or(const { &Space::NONE }, |number| self.spaces.get(number))
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.locals.is_empty() && self.spaces.is_empty()
    }
}
