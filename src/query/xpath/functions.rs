//! XPath's core function library.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::ast::{Expr, Function};
use super::cursor::is_space;
use super::evaluate::{Context, Evaluated, Evaluator};
use super::number::{round, to_number};
use crate::xml::{Document, LeafKind, Node, NodeId, NodeKind};

/// How a function may be called.
pub(super) struct Signature {
    pub function: Function,
    pub arguments: RangeInclusive<usize>,
    pub takes_nodes: bool,
}

impl Signature {
    pub fn describe(&self) -> String {
        match (*self.arguments.start(), *self.arguments.end()) {
            (0, 0) => "no arguments".to_owned(),
            (1, 1) => "1 argument".to_owned(),
            (least, usize::MAX) => format!("at least {least} arguments"),
            (least, most) if least == most => format!("{least} arguments"),
            (least, most) => format!("{least} or {most} arguments"),
        }
    }
}

pub(super) fn signature(name: &str) -> Option<Signature> {
    use Function as F;
    let (function, arguments) = match name {
        "last" => (F::Last, 0..=0),
        "position" => (F::Position, 0..=0),
        "count" => (F::Count, 1..=1),
        "id" => (F::Id, 1..=1),
        "local-name" => (F::LocalName, 0..=1),
        "namespace-uri" => (F::NamespaceUri, 0..=1),
        "name" => (F::Name, 0..=1),
        "string" => (F::String, 0..=1),
        "concat" => (F::Concat, 2..=usize::MAX),
        "starts-with" => (F::StartsWith, 2..=2),
        "contains" => (F::Contains, 2..=2),
        "substring-before" => (F::SubstringBefore, 2..=2),
        "substring-after" => (F::SubstringAfter, 2..=2),
        "substring" => (F::Substring, 2..=3),
        "string-length" => (F::StringLength, 0..=1),
        "normalize-space" => (F::NormalizeSpace, 0..=1),
        "translate" => (F::Translate, 3..=3),
        "boolean" => (F::Boolean, 1..=1),
        "not" => (F::Not, 1..=1),
        "true" => (F::True, 0..=0),
        "false" => (F::False, 0..=0),
        "lang" => (F::Lang, 1..=1),
        "number" => (F::Number, 0..=1),
        "sum" => (F::Sum, 1..=1),
        "floor" => (F::Floor, 1..=1),
        "ceiling" => (F::Ceiling, 1..=1),
        "round" => (F::Round, 1..=1),
        _ => return None,
    };
    let takes_nodes = matches!(
        function,
        F::Count | F::Sum | F::LocalName | F::NamespaceUri | F::Name
    );
    Some(Signature {
        function,
        arguments,
        takes_nodes,
    })
}

impl<'a> Evaluator<'a> {
    pub(super) fn call_boolean(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> Evaluated<bool> {
        let mut text = |number: usize| self.string(&arguments[number], context);
        Ok(match function {
            Function::StartsWith => text(0)?.starts_with(&*text(1)?),
            Function::Contains => text(0)?.contains(&*text(1)?),
            Function::Lang => {
                let wanted = text(0)?;
                self.language(context.node)?.is_some_and(|language| {
                    let cuts = language.match_indices('-').map(|(at, _)| at);
                    let mut ends = cuts.chain([language.len()]);
                    ends.any(|end| language[..end].eq_ignore_ascii_case(&wanted))
                })
            }
            Function::Boolean => self.boolean(&arguments[0], context)?,
            Function::Not => !self.boolean(&arguments[0], context)?,
            constant => constant == Function::True,
        })
    }

    pub(super) fn call_number(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> Evaluated<f64> {
        Ok(match (function, arguments) {
            (Function::Last, _) => context.size as f64,
            (Function::Position, _) => context.position as f64,
            (Function::StringLength, _) => self.subject(arguments, context)?.chars().count() as f64,
            (Function::Count, [set]) => self.nodes(set, context)?.len() as f64,
            (Function::Sum, [set]) => self.numbers(set, context)?.iter().fold(0.0, |a, b| a + b),
            (Function::Floor, [number]) => self.number(number, context)?.floor(),
            (Function::Ceiling, [number]) => self.number(number, context)?.ceil(),
            (Function::Round, [number]) => round(self.number(number, context)?),
            (_, [value]) => self.number(value, context)?,
            _ => to_number(&self.subject(arguments, context)?),
        })
    }

    pub(super) fn call_string(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> Evaluated<Cow<'a, str>> {
        if let Function::LocalName | Function::NamespaceUri | Function::Name = function {
            let node = match arguments.first() {
                Some(set) => self.nodes(set, context)?.first().copied(),
                None => Some(context.node),
            };
            return Ok(node
                .map_or("", |node| name_of(self.document, node, function))
                .into());
        }
        let subject = self.subject(arguments, context)?;
        let mut text = |number: usize| self.string(&arguments[number], context);
        Ok(Cow::Owned(match function {
            Function::Concat => {
                let mut joined = subject.into_owned();
                for number in 1..arguments.len() {
                    joined += &text(number)?;
                }
                joined
            }
            Function::SubstringBefore => {
                subject.split_once(&*text(1)?).unwrap_or_default().0.into()
            }
            Function::SubstringAfter => subject.split_once(&*text(1)?).unwrap_or_default().1.into(),
            Function::NormalizeSpace => tokens(&subject).collect::<Vec<_>>().join(" "),
            Function::Translate => translate(&subject, &text(1)?, &text(2)?),
            Function::Substring => {
                let start = round(self.number(&arguments[1], context)?);
                let end = match arguments.get(2) {
                    Some(length) => start + round(self.number(length, context)?),
                    None => f64::INFINITY,
                };
                let numbered = subject.chars().zip(1_u32..);
                let inside = numbered.filter(|(_, at)| (start..end).contains(&f64::from(*at)));
                inside.map(|(character, _)| character).collect()
            }
            _ => return Ok(subject),
        }))
    }

    /// The first argument as a string, or without one the context node's value.
    fn subject(&mut self, arguments: &'a [Expr], context: Context) -> Evaluated<Cow<'a, str>> {
        if let Some(first) = arguments.first() {
            return self.string(first, context);
        }
        let value = self.document.value(context.node);
        self.budget.read(value).map(|()| value.into())
    }

    /// The `xml:lang` in force at a node.
    fn language(&mut self, node: Node) -> Evaluated<Option<&'a str>> {
        let document = self.document;
        let upward = std::iter::successors(Some(node), |&below| document.parent_node(below));
        for element in upward.filter_map(Node::as_element) {
            let attributes = document.attributes(element);
            self.budget.spend(1 + attributes.len())?;
            if let Some(found) = attributes
                .iter()
                .find(|a| document.qualified(a.name) == "xml:lang")
            {
                let language = document.attribute_value(found);
                return self.budget.read(language).map(|()| Some(language));
            }
        }
        Ok(None)
    }

    pub(super) fn id(&mut self, argument: &'a Expr, context: Context) -> Evaluated<Vec<Node>> {
        let lists = self.strings(argument, context)?;
        let ids = self.ids.get_or_insert_with(|| ids(self.document));
        let wanted = lists.iter().flat_map(|list| tokens(list));
        let found: Vec<Node> = wanted
            .filter_map(|id| Some((*ids.get(id)?).into()))
            .collect();
        self.budget.spend(found.len()).map(|()| found)
    }
}

fn tokens(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|token| !token.is_empty())
}

/// The first element to have each ID.
fn ids(document: &Document) -> HashMap<&str, NodeId> {
    let mut ids = HashMap::default();
    for element in document.ids() {
        for attribute in document.attributes(element) {
            if let Some(id) = document.id_given_by(attribute) {
                ids.entry(id).or_insert(element);
            }
        }
    }
    ids
}

fn name_of(document: &Document, node: Node, part: Function) -> &str {
    let name = match document.kind(node) {
        NodeKind::Element(element) => document.name(element),
        NodeKind::Attribute(_, attribute) => attribute.name,
        NodeKind::Leaf(leaf)
            if leaf.kind == LeafKind::Instruction && part != Function::NamespaceUri =>
        {
            return document.instruction(leaf).0;
        }
        _ => return "",
    };
    match part {
        Function::LocalName => document.local(name),
        Function::NamespaceUri => document.namespace(name),
        _ => document.qualified(name),
    }
}

fn translate(subject: &str, from: &str, to: &str) -> String {
    let mut replacements = to.chars();
    let mut table = HashMap::default();
    for character in from.chars() {
        table.entry(character).or_insert(replacements.next());
    }
    let translated = |character| table.get(&character).copied().unwrap_or(Some(character));
    subject.chars().filter_map(translated).collect()
}
