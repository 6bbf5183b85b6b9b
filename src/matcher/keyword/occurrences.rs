//! The keyword stack: a document's occurrences of the dictionary's slots, in order.

use super::dictionary::{Dictionary, Slot};
use crate::matcher::names::{Labelled, Symbol};
use crate::query::Words;
use crate::xml::{LeafKind, NodeId};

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
    /// The phrases that end at the last word and can go on, and those for the next word.
    open: Vec<Slot>,
    extended: Vec<Slot>,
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
        self.counts.resize(dictionary.slots(), 0);
        self.stack.clear();
        self.heights.clear();
        if dictionary.total().fields > 0 {
            self.find_fields(dictionary, view);
        }
        for leaf in view.document.leaves() {
            let start = self.stack.len();
            self.heights.push(start as u32);
            if let (LeafKind::Text, Some(parent)) = (leaf.kind, leaf.parent()) {
                self.read(dictionary, view.document.leaf_value(leaf));
                if dictionary.total().fields > 0 && self.stack.len() > start {
                    self.add_fields(dictionary, view, parent, start);
                }
            }
        }
        self.heights.push(self.stack.len() as u32);
        self.tally();
    }

    #[inline]
    fn read(&mut self, dictionary: &Dictionary, text: &str) {
        let Self {
            words,
            stack,
            open,
            extended,
            ..
        } = self;
        if dictionary.total().phrases == 0 {
            return words.scan(text, |word| stack.extend(dictionary.word(word)));
        }
        open.clear();
        words.scan(text, |word| {
            let Some(word) = dictionary.word(word) else {
                return open.clear();
            };
            extended.clear();
            let longer = open
                .iter()
                .filter_map(|&phrase| dictionary.then(phrase, word));
            for slot in longer.chain([word]) {
                stack.push(slot);
                extended.extend((dictionary.extensions(slot).phrases > 0).then_some(slot));
            }
            std::mem::swap(open, extended);
        });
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
        for at in start..self.stack.len() {
            let phrase = self.stack[at];
            if dictionary.extensions(phrase).fields > 0 {
                let fields = fields_around(&self.fields, view, Some(parent));
                self.stack
                    .extend(fields.filter_map(|field| dictionary.inside(phrase, field)));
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
