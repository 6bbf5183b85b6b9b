//! Tarjan's strongly connected components, without recursion.

use crate::graph::lists::Lists;

const UNSET: u32 = u32::MAX;

/// A graph's cycles, condensed.
pub struct Components {
    /// Each node's component. An edge never leads to a component with a higher number.
    pub of: Vec<u32>,
    pub count: usize,
}

impl Components {
    pub fn new(successors: &Lists<u32>) -> Self {
        let nodes = successors.count();
        let mut search = Tarjan {
            successors,
            found: Self {
                of: vec![UNSET; nodes],
                count: 0,
            },
            arrival: vec![UNSET; nodes],
            clock: 0,
            unassigned: Vec::new(),
            path: Vec::new(),
        };
        for node in 0..nodes as u32 {
            if search.arrival[node as usize] == UNSET {
                search.run_from(node);
            }
        }
        search.found
    }
}

struct Tarjan<'a> {
    successors: &'a Lists<u32>,
    found: Components,
    arrival: Vec<u32>,
    clock: u32,
    unassigned: Vec<u32>,
    path: Vec<Visit<'a>>,
}

struct Visit<'a> {
    node: u32,
    rest: std::slice::Iter<'a, u32>,
    /// The earliest arrival at an unassigned node that this one is known to reach.
    earliest: u32,
}

impl Tarjan<'_> {
    fn run_from(&mut self, start: u32) {
        self.enter(start);
        while let Some(visit) = self.path.last_mut() {
            match visit.rest.next() {
                Some(&next) if self.arrival[next as usize] == UNSET => self.enter(next),
                Some(&next) if self.found.of[next as usize] == UNSET => {
                    visit.earliest = visit.earliest.min(self.arrival[next as usize]);
                }
                Some(_) => {}
                None => {
                    let (node, earliest) = (visit.node, visit.earliest);
                    self.leave(node, earliest);
                }
            }
        }
    }

    fn enter(&mut self, node: u32) {
        self.arrival[node as usize] = self.clock;
        self.unassigned.push(node);
        self.path.push(Visit {
            node,
            rest: self.successors.get(node).iter(),
            earliest: self.clock,
        });
        self.clock += 1;
    }

    fn leave(&mut self, node: u32, earliest: u32) {
        self.path.pop();
        if let Some(caller) = self.path.last_mut() {
            caller.earliest = caller.earliest.min(earliest);
        }
        if earliest == self.arrival[node as usize] {
            let inside = |member: &mut u32| self.arrival[*member as usize] >= earliest;
            while let Some(member) = self.unassigned.pop_if(inside) {
                self.found.of[member as usize] = self.found.count as u32;
            }
            self.found.count += 1;
        }
    }
}
