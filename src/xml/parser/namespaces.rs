//! The namespace bindings in scope. Finding a prefix takes constant time, however many there are.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::xml::document::{Binding, Document, NONE, Span, XML_NAMESPACE};

const XMLNS_NAMESPACE: &str = "http://www.w3.org/2000/xmlns/";

#[derive(Clone, Debug)]
pub(super) struct Namespaces {
    /// The newest binding in scope, or `NONE`.
    pub newest: u32,
    /// The binding of the default namespace, or `NONE`.
    pub default: u32,
    /// The binding of each prefix in scope.
    prefixes: HashTable<u32>,
    /// For each of the document's bindings: the one that it hides, and a hash of its URI.
    extras: Vec<(u32, u64)>,
    hasher: RandomState,
}

impl Default for Namespaces {
    fn default() -> Self {
        Self {
            newest: NONE,
            default: NONE,
            prefixes: HashTable::new(),
            extras: Vec::new(),
            hasher: RandomState::default(),
        }
    }
}

fn prefix_of(document: &Document, binding: u32) -> &str {
    &document.strings[document.bindings[binding as usize].prefix.range()]
}

impl Namespaces {
    /// The binding in scope for a prefix that is not empty.
    #[inline]
    pub fn find(&self, document: &Document, prefix: &str) -> Option<u32> {
        let is_it = |&binding: &u32| prefix_of(document, binding) == prefix;
        let found = self.prefixes.find(self.hasher.hash_one(prefix), is_it);
        found.copied()
    }

    /// The same for two bindings with the same URI, and almost never otherwise.
    pub fn uri_hash(&self, binding: u32) -> u64 {
        self.extras.get(binding as usize).map_or(0, |extra| extra.1)
    }

    /// Adds a declaration of the element that is about to be added, or says why it is wrong.
    pub fn declare(
        &mut self,
        document: &mut Document,
        prefix: &str,
        uri: Span,
    ) -> Result<(), &'static str> {
        let uri_text = &document.strings[uri.range()];
        check(prefix, uri_text)?;
        let owner = document.elements.len() as u32;
        let hidden = match prefix {
            "" => self.default,
            _ => self.find(document, prefix).unwrap_or(NONE),
        };
        if document
            .bindings
            .get(hidden as usize)
            .is_some_and(|b| b.owner == owner)
        {
            return Err("a namespace prefix is declared twice in one tag");
        }
        let binding = document.bindings.len() as u32;
        self.extras.truncate(binding as usize);
        self.extras.push((hidden, self.hasher.hash_one(uri_text)));
        document.bindings.push(Binding {
            prefix: Span::append(&mut document.strings, prefix),
            uri,
            owner,
            previous: self.newest,
        });
        self.newest = binding;
        self.rebind(document, prefix, hidden, binding);
        Ok(())
    }

    /// Takes bindings out of scope until `scope` is the newest.
    #[inline]
    pub fn unwind(&mut self, document: &Document, scope: u32) {
        while self.newest != scope {
            self.drop_newest(document);
        }
    }

    fn drop_newest(&mut self, document: &Document) {
        let binding = self.newest;
        let hidden = self.extras[binding as usize].0;
        self.rebind(document, prefix_of(document, binding), binding, hidden);
        self.newest = document.bindings[binding as usize].previous;
    }

    fn rebind(&mut self, document: &Document, prefix: &str, old: u32, new: u32) {
        if prefix.is_empty() {
            self.default = new;
            return;
        }
        let hash = self.hasher.hash_one(prefix);
        if let Ok(entry) = self.prefixes.find_entry(hash, |&binding| binding == old) {
            entry.remove();
        }
        if new != NONE {
            let rehash = |&binding: &u32| self.hasher.hash_one(prefix_of(document, binding));
            self.prefixes.insert_unique(hash, new, rehash);
        }
    }
}

/// The constraints "Reserved Prefixes and Namespace Names" and "No Prefix Undeclaring".
fn check(prefix: &str, uri: &str) -> Result<(), &'static str> {
    if prefix == "xmlns" || uri == XMLNS_NAMESPACE {
        Err("the prefix xmlns and its namespace cannot be declared")
    } else if (prefix == "xml") != (uri == XML_NAMESPACE) {
        Err("the prefix xml and its namespace can be bound only to each other")
    } else if uri.is_empty() && !prefix.is_empty() {
        Err("a prefix cannot be bound to an empty namespace name")
    } else {
        Ok(())
    }
}
