//! Tells apart queries that watch one common value on different paths.
//!
//! In recursive data it is often the path that is rare, not the value. So once a value's group is
//! crowded, newcomers also file their path, read upward, and each element with that value walks
//! its ancestors through those paths.

use super::GroupId;
use super::needs::Edge;
use super::trie::{Label, State, Trie};
use crate::matcher::names::{Labelled, Names};
use crate::xml::NodeId;

#[derive(Default)]
pub(super) struct Ancestry {
    pub trie: Trie,
}

impl Ancestry {
    /// Takes a use of a path above the values of a group, and gives its last state.
    pub fn acquire(&mut self, values: GroupId, edges: &[Edge<'_>], names: &mut Names) -> State {
        let mut state = self.trie.extend(State::START, Label::Group(values), names);
        for (depth, edge) in edges.iter().enumerate().rev() {
            state = self
                .trie
                .extend(state, Label::Element(names.acquire(edge.local)), names);
            match (depth, edge.deep) {
                (0, false) => state = self.trie.extend(state, Label::End, names),
                (1.., true) => state = self.trie.extend(state, Label::Deep, names),
                _ => {}
            }
        }
        state
    }

    /// Where the paths above a group's values start, if it has any.
    #[inline]
    pub fn start(&self, values: GroupId) -> Option<State> {
        self.trie.child(State::START, Label::Group(values))
    }

    /// Gives the groups whose paths lead to an element, some perhaps twice.
    pub fn climb(
        &self,
        view: Labelled<'_>,
        start: State,
        element: NodeId,
        [states, next]: &mut [Vec<State>; 2],
        mut each: impl FnMut(GroupId),
    ) {
        states.clear();
        states.push(start);
        for above in std::iter::successors(Some(element), |&below| view.document.parent(below)) {
            self.trie.step(states, view.symbol(above), next);
            std::mem::swap(states, next);
            if states.is_empty() {
                return;
            }
            states
                .iter()
                .filter_map(|&state| self.trie.group(state))
                .for_each(&mut each);
        }
        let rooted = states
            .iter()
            .filter_map(|&state| self.trie.child(state, Label::End));
        rooted
            .filter_map(|state| self.trie.group(state))
            .for_each(each);
    }
}
