//! A twig whose names are not numbers yet, so that it can be compiled apart from any matcher.

use std::hash::{Hash, Hasher};

use super::{Bound, Kind, Op, Twig};
use crate::matcher::names::{Names, Print};
use crate::matcher::table::hash;
use crate::query::xpath::ast::{Comparison, Space};

#[derive(Debug, PartialEq)]
pub(in crate::matcher) struct Draft {
    /// Its steps take any name, and ask at most for no namespace.
    pub(super) twig: Twig,
    pub(super) spelling: Spelling,
    hash: u32,
}

/// The names of a draft's steps.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Spelling {
    /// One for each operation.
    pub names: Vec<Name>,
    pub locals: String,
    pub spaces: Vec<Space>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Name {
    pub print: Print,
    /// Its place in `locals`.
    pub start: u32,
    pub end: u32,
    /// Its place in `spaces`, counted from 1; or 0.
    pub space: u32,
}

/// What tells an operation from others, in a word.
#[inline]
fn gist(op: &Op, name: &Name) -> u64 {
    let number =
        |how: Comparison, bound: Bound, kind: u64| bound.get().to_bits() ^ (how as u64) << 4 ^ kind;
    let own = match op.kind {
        Kind::Step { reach, space, .. } => {
            let place = u64::from(name.space) << 1 | u64::from(space.is_some());
            u64::from(name.print.0) << 32 ^ place << 8 ^ (reach as u64) << 4
        }
        Kind::Path => 1,
        Kind::And => 2,
        Kind::Or => 3,
        Kind::Not => 4,
        Kind::Equals(wanted, text) => u64::from(text.1) << 32 | u64::from(wanted) << 4 | 5,
        Kind::Contains(text) => u64::from(text.1) << 32 | 6,
        Kind::StartsWith(text) => u64::from(text.1) << 32 | 7,
        Kind::Compare(how, bound) => number(how, bound, 8),
        Kind::Position(how, bound) => number(how, bound, 9),
        Kind::FromLast(how, bound) => number(how, bound, 10),
    };
    own ^ u64::from(op.end) << 16
}

/// All that tells two drafts apart, but for what follows from the rest.
struct Whole<'d>(&'d Twig, &'d Spelling);

impl Hash for Whole<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        for (op, name) in self.0.ops.iter().zip(&self.1.names) {
            hasher.write_u64(gist(op, name));
        }
        hasher.write(self.0.literals.as_bytes());
        self.1.spaces.iter().for_each(|space| space.hash(hasher));
    }
}

impl Draft {
    #[inline]
    pub(super) fn new(twig: Twig, spelling: Spelling) -> Self {
        let hash = hash(Whole(&twig, &spelling));
        Self {
            twig,
            spelling,
            hash,
        }
    }

    /// Equal for drafts that give equal twigs.
    #[inline]
    pub fn hash(&self) -> u32 {
        self.hash
    }

    /// Takes a use of each name.
    pub fn bind(mut self, names: &mut Names) -> Twig {
        let Spelling { locals, spaces, .. } = &self.spelling;
        for (op, name) in self.twig.ops.iter_mut().zip(&self.spelling.names) {
            let Kind::Step { local, space, .. } = &mut op.kind else {
                continue;
            };
            if name.print != Print::ANY {
                let written = &locals[name.start as usize..name.end as usize];
                *local = names.acquire_printed(written, name.print);
            }
            if let Some(place) = name.space.checked_sub(1) {
                *space = Some(names.acquire_space(&spaces[place as usize]));
            }
        }
        self.twig
    }
}
