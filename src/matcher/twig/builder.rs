//! Lays a twig's operations down in prefix order, whether they come from a tree or from text.
//!
//! Every function here gives `None` for what lies outside the twig fragment.

use smallvec::SmallVec;

use super::draft::{Draft, Name, Spelling};
use super::{Bound, Kind, Literal, Op, Reach, Twig, subtrees};
use crate::matcher::names::{Print, SpaceId, Symbol};
use crate::query::xpath::ast::{Comparison, Space};
use crate::query::xpath::to_number;

/// Running a twig recurses once for each level of its tree, and each step of a predicate is one.
pub(super) const DEEPEST: usize = 100;

/// What a value is compared with.
#[derive(Clone, Copy)]
pub(super) enum Constant<'t> {
    Text(&'t str),
    Number(f64),
}

pub(super) struct Builder {
    ops: SmallVec<[Op; 24]>,
    spelling: Spelling,
    literals: String,
    depth: usize,
}

impl Builder {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            ops: SmallVec::new(),
            spelling: Spelling {
                names: Vec::with_capacity(16),
                locals: String::with_capacity(96),
                spaces: Vec::new(),
            },
            literals: String::with_capacity(96),
            depth: 0,
        }
    }

    #[inline]
    pub fn finish(&mut self) -> Draft {
        let twig = Twig {
            ops: self.ops[..].into(),
            literals: self.literals[..].into(),
        };
        Draft::new(twig, std::mem::take(&mut self.spelling))
    }

    /// The index of the next operation.
    #[inline]
    pub fn next(&self) -> usize {
        self.ops.len()
    }

    /// Adds an operation, whose operands follow until it is closed.
    #[inline]
    pub fn open(&mut self, kind: Kind) -> Option<usize> {
        self.push(kind, Name::default())
    }

    #[inline]
    fn push(&mut self, kind: Kind, name: Name) -> Option<usize> {
        self.ops.push(Op { kind, end: 0 });
        self.spelling.names.push(name);
        self.depth += 1;
        (self.depth <= DEEPEST).then(|| self.ops.len() - 1)
    }

    #[inline]
    pub fn close(&mut self, op: usize) {
        self.ops[op].end = self.ops.len() as u32;
        self.depth -= 1;
    }

    #[inline]
    pub fn leaf(&mut self, kind: Kind) -> Option<()> {
        self.open(kind).map(|op| self.close(op))
    }

    /// Makes all from `first` on the operands of a new operation. Their depth is not checked again.
    pub fn wrap(&mut self, first: usize, kind: Kind) {
        self.ops[first..].iter_mut().for_each(|op| op.end += 1);
        let end = self.ops.len() as u32 + 1;
        self.ops.insert(first, Op { kind, end });
        self.spelling.names.insert(first, Name::default());
    }

    /// Opens a step. Without a local name it takes any.
    #[inline(always)]
    pub fn open_step(
        &mut self,
        reach: Reach,
        counted: bool,
        space: &Space,
        local: Option<&str>,
    ) -> Option<usize> {
        let Spelling { locals, spaces, .. } = &mut self.spelling;
        let mut name = Name::default();
        if let Some(local) = local {
            (name.print, name.start) = (Print::of(local), locals.len() as u32);
            locals.push_str(local);
            name.end = locals.len() as u32;
        }
        let space = match space {
            Space::Any => None,
            Space::Uri(uri) if uri.is_empty() => Some(SpaceId::NO_NAMESPACE),
            other => {
                if spaces.last() != Some(other) {
                    spaces.push(other.clone());
                }
                name.space = spaces.len() as u32;
                None
            }
        };
        let kind = Kind::Step {
            reach,
            counted,
            height: 0,
            local: Symbol::ANY,
            space,
        };
        self.push(kind, name)
    }

    /// Lets a step take only elements that are tall enough for an operation that must follow it.
    #[inline]
    pub fn make_room(&mut self, step: usize, below: usize) {
        if let Some(Kind::Step {
            reach: Reach::Child | Reach::Descendant,
            height: under,
            ..
        }) = self.ops.get(below).map(|op| op.kind)
            && let Kind::Step { height, .. } = &mut self.ops[step].kind
        {
            *height = under.saturating_add(1).max(*height);
        }
    }

    /// Adds a test of the context's value.
    #[inline]
    pub fn compare(&mut self, how: Comparison, constant: Constant<'_>) -> Option<()> {
        let test = match constant {
            Constant::Text(text) if how.is_equality() => {
                Kind::Equals(how == Comparison::Equal, self.literal(text))
            }
            Constant::Text(text) => Kind::Compare(how, Bound::new(to_number(text))),
            Constant::Number(number) => Kind::Compare(how, Bound::new(number)),
        };
        self.leaf(test)
    }

    /// Closes a path as the subject of a test for a substring.
    pub fn close_substring(
        &mut self,
        path: usize,
        test: fn(Literal) -> Kind,
        needle: &str,
    ) -> Option<()> {
        self.ops[path].kind = test(self.literal(needle));
        self.close(path);
        // Looking for the first node under two `//` could walk a subtree once for each pair.
        let is_deep = |&step: &usize| {
            matches!(
                self.ops[step].kind,
                Kind::Step {
                    reach: Reach::Descendant | Reach::SelfOrDescendant,
                    ..
                }
            )
        };
        let steps = subtrees(&self.ops, path + 1, self.ops.len());
        (steps.filter(is_deep).count() <= 1).then_some(())
    }

    #[inline]
    fn literal(&mut self, text: &str) -> Literal {
        let start = self.literals.len() as u32;
        self.literals.push_str(text);
        Literal(start, self.literals.len() as u32)
    }
}
