//! The keyword stack: a document's occurrences of the dictionary's slots, in order.

use std::ops::Range;

use super::dictionary::{Dictionary, Packed, Slot};
use crate::matcher::names::{Labelled, Symbol};
use crate::query::Words;
use crate::xml::{Document, LeafKind, NodeId};

/// Past this many, the first entries would leave the cache before they are read.
const PREFETCHED_WORDS: usize = 4096;

#[derive(Default)]
pub(super) struct Occurrences {
    words: Words,
    /// Every occurrence. Those of one text node are together, in no special order.
    pub stack: Vec<Slot>,
    /// The height of the stack before each leaf, and after the last.
    pub heights: Vec<u32>,
    /// The slots that occur, each once.
    pub distinct: Vec<Slot>,
    /// How often each slot occurs, up to 255.
    counts: Vec<u8>,
    /// The document's words, and the slots of those of one text node.
    packed: Vec<Packed>,
    slots: Vec<Option<Slot>>,
    /// The phrases of one length in it, each with the place of the word that follows.
    phrases: Vec<(Slot, usize)>,
    /// For each element, the nearest one at or above it that is the outermost of its field.
    fields: Vec<Option<NodeId>>,
}

impl Occurrences {
    #[inline]
    pub fn count(&self, slot: Slot) -> u8 {
        self.counts[slot.index()]
    }

    pub fn collect(&mut self, dictionary: &Dictionary, view: Labelled<'_>) {
        for slot in self.distinct.drain(..) {
            self.counts[slot.index()] = 0;
        }
        self.counts.resize(dictionary.slots, 0);
        self.stack.clear();
        self.heights.clear();
        if dictionary.fielded > 0 {
            self.find_fields(dictionary, view);
        }
        self.split(dictionary, view.document);
        let mut words = 0..0;
        for (row, leaf) in view.document.leaves().iter().enumerate() {
            let start = self.stack.len();
            words = words.end..std::mem::replace(&mut self.heights[row], start as u32) as usize;
            if let Some(parent) = leaf.parent().filter(|_| !words.is_empty()) {
                self.look_up(dictionary, words.clone());
                if dictionary.fielded > 0 {
                    self.add_fields(dictionary, view, parent, start);
                }
            }
        }
        self.heights.push(self.stack.len() as u32);
        self.tally();
    }

    /// Finds the words, and leaves in `heights` where those of each leaf end.
    fn split(&mut self, dictionary: &Dictionary, document: &Document) {
        let Self {
            words,
            packed,
            heights,
            ..
        } = self;
        packed.clear();
        for leaf in document.leaves() {
            if leaf.kind == LeafKind::Text {
                words.scan(document.leaf_value(leaf), |word| {
                    packed.push(dictionary.pack(word))
                });
            }
            heights.push(packed.len() as u32);
        }
        packed
            .iter()
            .take(PREFETCHED_WORDS)
            .for_each(|&word| dictionary.prefetch(word));
    }

    /// Finds phrases a length at a time, so that the look-ups of one pass can overlap.
    #[inline]
    fn look_up(&mut self, dictionary: &Dictionary, words: Range<usize>) {
        let Self {
            stack,
            packed,
            slots,
            phrases,
            ..
        } = self;
        let found = packed[words].iter().map(|&word| dictionary.find(word));
        if dictionary.phrases == 0 {
            return stack.extend(found.flatten());
        }
        slots.clear();
        slots.extend(found);
        phrases.extend(
            slots
                .iter()
                .zip(1..)
                .filter_map(|(&slot, next)| Some((slot?, next))),
        );
        let longer =
            |&(phrase, next): &(Slot, usize)| Some(Packed::then(phrase, (*slots.get(next)?)?));
        while !phrases.is_empty() {
            stack.extend(phrases.iter().map(|phrase| phrase.0));
            phrases
                .iter()
                .filter_map(longer)
                .for_each(|key| dictionary.prefetch(key));
            phrases.retain_mut(|phrase| {
                let found = longer(phrase).and_then(|key| dictionary.find(key));
                found.map(|slot| *phrase = (slot, phrase.1 + 1)).is_some()
            });
        }
    }

    fn find_fields(&mut self, dictionary: &Dictionary, view: Labelled<'_>) {
        self.fields.clear();
        for element in view.document.ids() {
            let (name, parent) = (view.symbol(element), view.document.parent(element));
            let opens = dictionary.is_field(name)
                && !fields_around(&self.fields, view, parent).any(|field| field == name);
            let inherited = parent.and_then(|parent| self.fields[parent.index()]);
            self.fields
                .push(if opens { Some(element) } else { inherited });
        }
    }

    /// Adds the fielded forms of what a text node of `parent` has put on the stack from `start`.
    fn add_fields(
        &mut self,
        dictionary: &Dictionary,
        view: Labelled<'_>,
        parent: NodeId,
        start: usize,
    ) {
        let end = self.stack.len();
        for field in fields_around(&self.fields, view, Some(parent)) {
            for at in start..end {
                self.stack
                    .extend(dictionary.find(Packed::inside(self.stack[at], field)));
            }
        }
    }

    /// Written without a branch, as whether a word is new cannot be predicted.
    fn tally(&mut self) {
        self.distinct
            .resize(self.stack.len().min(self.counts.len()) + 1, Slot::default());
        let mut found = 0;
        for &slot in &self.stack {
            let count = &mut self.counts[slot.index()];
            self.distinct[found] = slot;
            found += usize::from(*count == 0);
            *count = count.saturating_add(1);
        }
        self.distinct.truncate(found);
    }
}

/// The distinct fields that an element is, or lies in.
fn fields_around<'a>(
    nearest: &'a [Option<NodeId>],
    view: Labelled<'a>,
    element: Option<NodeId>,
) -> impl Iterator<Item = Symbol> {
    let from = |element: Option<NodeId>| nearest[element?.index()];
    let fields = std::iter::successors(from(element), move |&inner| {
        from(view.document.parent(inner))
    });
    fields.map(move |field| view.symbol(field))
}
