//! A twig whose names are not numbers yet, so that it can be compiled apart from any matcher.

use std::hash::{Hash, Hasher};

use super::{Kind, Twig};
use crate::matcher::names::{Names, Print};
use crate::matcher::table::hash;
use crate::query::xpath::ast::Space;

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

/// All that tells two drafts apart, but for what follows from the rest.
struct Whole<'d>(&'d Twig, &'d Spelling);

impl Hash for Whole<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        for (op, name) in self.0.ops.iter().zip(&self.1.names) {
            match op.kind {
                Kind::Step { reach, space, .. } => {
                    let shape = op.end << 4 | (reach as u32) << 1 | u32::from(space.is_some());
                    (shape, name.print, name.space).hash(hasher);
                }
                _ => op.hash(hasher),
            }
        }
        (&self.0.literals, &self.1.spaces).hash(hasher);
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
