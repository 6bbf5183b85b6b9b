//! Straight from text to a twig, for the forms that most subscriptions take.
//!
//! Building a syntax tree only to [compile](super::compile) and free it is much of the cost of
//! loading a twig. This reads abbreviated paths whose predicates compare paths with constants,
//! and gives the same draft. At anything else, faults included, it gives up and leaves the text
//! to the parser.

use super::builder::{Builder, Constant, DEEPEST};
use super::{Draft, Kind, Literal, Reach};
use crate::query::xpath::ast::{Comparison, Space};
use crate::query::{Namespaces, QueryLimits};
use crate::xml::local_name_end;

/// The most levels of `max-query-depth` that a predicate takes: itself, an operator and a minus.
const PREDICATE_LEVELS: usize = 3;

impl Draft {
    pub(in crate::matcher) fn read(
        text: &str,
        ns: &Namespaces,
        limits: &QueryLimits,
    ) -> Option<Self> {
        let mut scanner = Scanner {
            text: (text.len() <= limits.bytes).then_some(text)?,
            at: 0,
            ns,
            unprefixed: Space::unprefixed(ns),
            levels: limits.depth.min(QueryLimits::DEEPEST).checked_sub(1)?,
            out: Builder::new(),
        };
        let path = scanner.out.open(Kind::Path)?;
        let deep = scanner.slashes().unwrap_or(false);
        scanner.steps(deep)?;
        scanner.out.close(path);
        (scanner.at == text.len() && scanner.out.next() <= DEEPEST).then(|| scanner.out.finish())
    }
}

struct Scanner<'t> {
    text: &'t str,
    at: usize,
    ns: &'t Namespaces,
    /// What an element name without a prefix asks for.
    unprefixed: Space,
    /// How much deeper the query may nest.
    levels: usize,
    out: Builder,
}

impl<'t> Scanner<'t> {
    /// `Step (('/' | '//') Step)*`, side by side.
    fn steps(&mut self, deep: bool) -> Option<()> {
        let reach = self.reach(deep);
        if deep && reach.is_leaf() {
            let around = self.open_descent()?;
            self.out.close(around);
        }
        let step = self.open_step(reach)?;
        self.out.close(step);
        if !reach.is_leaf()
            && let Some(deep) = self.slashes()
        {
            let next = self.out.next();
            self.steps(deep)?;
            self.out.make_room(step, next);
        }
        Some(())
    }

    /// The same with each step inside the one before, and innermost any comparison.
    fn nested(&mut self, deep: bool) -> Option<()> {
        let reach = self.reach(deep);
        let around = match deep && reach.is_leaf() {
            true => Some(self.open_descent()?),
            false => None,
        };
        let step = self.open_step(reach)?;
        let next = self.out.next();
        if !reach.is_leaf()
            && let Some(deep) = self.slashes()
        {
            self.nested(deep)?;
            self.out.make_room(step, next);
        } else if let Some(how) = self.operator() {
            self.comparison(how)?;
        }
        self.out.close(step);
        around.into_iter().for_each(|around| self.out.close(around));
        Some(())
    }

    #[inline]
    fn reach(&mut self, deep: bool) -> Reach {
        if self.eat("@") {
            Reach::Attribute
        } else if self.eat("text()") {
            Reach::Text
        } else if deep {
            Reach::Descendant
        } else {
            Reach::Child
        }
    }

    fn open_descent(&mut self) -> Option<usize> {
        self.out
            .open_step(Reach::SelfOrDescendant, false, &Space::Any, None)
    }

    /// `('*' | (NCName ':')? NCName)? ('[' Tests ']')*`
    fn open_step(&mut self, reach: Reach) -> Option<usize> {
        let step = if reach == Reach::Text || self.eat("*") {
            self.out.open_step(reach, false, &Space::Any, None)
        } else {
            self.open_named(reach)
        };
        // Steps side by side are read by recursion too.
        let step = step.filter(|&step| step < DEEPEST)?;
        while self.eat("[") {
            let first = self.out.next();
            self.levels = self.levels.checked_sub(PREDICATE_LEVELS)?;
            self.list("or", Kind::Or, |this| {
                this.list("and", Kind::And, Self::test)
            })?;
            self.levels += PREDICATE_LEVELS;
            self.eat("]").then_some(())?;
            self.out.make_room(step, first);
        }
        Some(step)
    }

    #[inline]
    fn open_named(&mut self, reach: Reach) -> Option<usize> {
        let name = self.name()?;
        if self.eat(":") {
            let (space, local) = (Space::prefixed(name, self.ns), self.name()?);
            return self.out.open_step(reach, false, &space, Some(local));
        }
        let space = match reach {
            Reach::Attribute => &Space::NONE,
            _ => &self.unprefixed,
        };
        self.out.open_step(reach, false, space, Some(name))
    }

    /// Operands with a word between them, and the space after the last.
    #[inline]
    fn list(
        &mut self,
        word: &str,
        kind: Kind,
        operand: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<()> {
        let (first, mut count) = (self.out.next(), 0);
        while count == 0 || self.eat_word(word) {
            operand(self)?;
            count += 1;
        }
        if count > 1 {
            self.out.wrap(first, kind);
        }
        Some(())
    }

    /// A relative path, perhaps compared with a constant or searched for one.
    fn test(&mut self) -> Option<()> {
        self.skip_space();
        if self.eat("contains(") {
            self.substring(Kind::Contains)?;
        } else if self.eat("starts-with(") {
            self.substring(Kind::StartsWith)?;
        } else if let Some(deep) = self.first_step() {
            self.nested(deep)?;
        } else {
            let how = self.operator()?;
            self.comparison(how)?;
        }
        self.skip_space();
        Some(())
    }

    /// Takes a leading `.`, `./` or `.//`. If a step follows, says whether it is deep.
    #[inline]
    fn first_step(&mut self) -> Option<bool> {
        if self.eat(".") {
            self.slashes()
        } else {
            Some(false)
        }
    }

    fn substring(&mut self, test: fn(Literal) -> Kind) -> Option<()> {
        let path = self.out.open(Kind::Path)?;
        if let Some(deep) = self.first_step() {
            self.steps(deep)?;
        }
        self.eat(",").then(|| self.skip_space())?;
        let needle = self.literal()?;
        self.eat(")").then_some(())?;
        self.out.close_substring(path, test, needle)
    }

    #[inline]
    fn operator(&mut self) -> Option<Comparison> {
        self.skip_space();
        let (how, length) = match self.rest() {
            [b'=', ..] => (Comparison::Equal, 1),
            [b'!', b'=', ..] => (Comparison::NotEqual, 2),
            [b'<', b'=', ..] => (Comparison::LessOrEqual, 2),
            [b'<', ..] => (Comparison::Less, 1),
            [b'>', b'=', ..] => (Comparison::GreaterOrEqual, 2),
            [b'>', ..] => (Comparison::Greater, 1),
            _ => return None,
        };
        self.at += length;
        self.skip_space();
        Some(how)
    }

    fn comparison(&mut self, how: Comparison) -> Option<()> {
        if let Some(text) = self.literal() {
            return self.out.compare(how, Constant::Text(text));
        }
        let start = self.at;
        self.eat("-");
        while matches!(self.rest(), [b'0'..=b'9' | b'.', ..]) {
            self.at += 1;
        }
        let number = self.text[start..self.at].parse().ok()?;
        self.out.compare(how, Constant::Number(number))
    }

    #[inline]
    fn literal(&mut self) -> Option<&'t str> {
        let &[quote @ (b'"' | b'\''), ref rest @ ..] = self.rest() else {
            return None;
        };
        let content = &self.text[self.at + 1..][..memchr::memchr(quote, rest)?];
        self.at += content.len() + 2;
        Some(content)
    }

    #[inline]
    fn name(&mut self) -> Option<&'t str> {
        let start = self.at;
        self.at = local_name_end(self.text, start);
        (self.at > start).then(|| &self.text[start..self.at])
    }

    /// Takes `/` or `//`, and says whether it was the latter.
    #[inline]
    fn slashes(&mut self) -> Option<bool> {
        self.eat("/").then(|| self.eat("/"))
    }

    #[inline]
    fn eat_word(&mut self, word: &str) -> bool {
        self.rest().starts_with(word.as_bytes())
            && local_name_end(self.text, self.at) == self.at + word.len()
            && self.eat(word)
    }

    #[inline(always)]
    fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token.as_bytes());
        self.at += if found { token.len() } else { 0 };
        found
    }

    #[inline]
    fn skip_space(&mut self) {
        while self.eat(" ") {}
    }

    #[inline(always)]
    fn rest(&self) -> &'t [u8] {
        &self.text.as_bytes()[self.at..]
    }
}
