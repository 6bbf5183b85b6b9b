//! A twig whose names are not numbers yet, so that it can be compiled apart from any matcher.

use std::hash::{Hash, Hasher};

use super::{Kind, Twig};
use crate::matcher::names::{Names, Print};
use crate::matcher::table::hash;
use crate::query::xpath::ast::NameTest;

pub(in crate::matcher) struct Draft<'q> {
    /// Its steps take any name.
    pub(super) twig: Twig,
    /// One for each operation.
    pub(super) names: Vec<Name<'q>>,
    hash: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Name<'q> {
    test: Option<&'q NameTest>,
    pub print: Print,
}

impl<'q> Name<'q> {
    pub fn of(test: &'q NameTest) -> Self {
        Self {
            test: Some(test),
            print: test.local.as_deref().map_or(Print::ANY, Print::of),
        }
    }
}

/// All that tells two drafts apart, but for what follows from the rest.
struct Whole<'d>(&'d Twig, &'d [Name<'d>]);

impl Hash for Whole<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        for (op, name) in self.0.ops.iter().zip(self.1) {
            match op.kind {
                Kind::Step { reach, .. } => (op.end << 3 | reach as u32, name.print).hash(hasher),
                _ => op.hash(hasher),
            }
            name.test.inspect(|test| test.space.hash(hasher));
        }
        self.0.literals.hash(hasher);
    }
}

impl<'q> Draft<'q> {
    pub(super) fn new(twig: Twig, names: Vec<Name<'q>>) -> Self {
        let hash = hash(Whole(&twig, &names));
        Self { twig, names, hash }
    }

    /// Equal for drafts that give equal twigs.
    pub fn hash(&self) -> u32 {
        self.hash
    }

    /// Takes a use of each name.
    pub fn bind(mut self, names: &mut Names) -> Twig {
        for (op, name) in self.twig.ops.iter_mut().zip(&self.names) {
            if let (Kind::Step { local, space, .. }, Some(test)) = (&mut op.kind, name.test) {
                *space = names.acquire_space(&test.space);
                if let Some(written) = &test.local {
                    *local = names.acquire_printed(written, name.print);
                }
            }
        }
        self.twig
    }
}
