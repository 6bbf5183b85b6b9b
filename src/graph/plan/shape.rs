//! The parts of a pattern that one operator can join: complete bipartite subgraphs.
//!
//! All of one source's edges in a part have the same arrow, since it has one Alist or one Plist.
//! A variable with both arrows is two sources, as in the paper.

use serde::Serialize;

use crate::graph::lists::Set;
use crate::query::pattern::{Arrow, Edge};

/// What joins a part of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Operator {
    /// One source and one target.
    #[serde(rename = "HGJoin")]
    HgJoin,
    /// Several sources and one target.
    #[serde(rename = "IT-HGJoin")]
    ItHgJoin,
    /// One source and several targets.
    #[serde(rename = "T-HGJoin")]
    THgJoin,
    /// Several of each.
    #[serde(rename = "Bi-HGJoin")]
    BiHgJoin,
    /// One `-[*]->` in a document without labels.
    Search,
    /// Combines the relations of all the others into rows.
    Merge,
}

/// An edge from each of some variables to each of some others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub operator: Operator,
    pub sources: Set,
    pub targets: Set,
    pub edges: Set,
}

/// The edges that leave one variable by one kind of arrow.
#[derive(Clone, Copy)]
struct Fan {
    source: usize,
    arrow: Arrow,
    edges: Set,
    targets: Set,
}

impl Shape {
    fn new(all: &[Edge], edges: Set) -> Self {
        let sources: Set = edges.iter().map(|edge| all[edge].from.index()).collect();
        let targets: Set = edges.iter().map(|edge| all[edge].to.index()).collect();
        let operator = match (sources.len(), targets.len()) {
            (1, 1) => Operator::HgJoin,
            (_, 1) => Operator::ItHgJoin,
            (1, _) => Operator::THgJoin,
            _ => Operator::BiHgJoin,
        };
        Self {
            operator,
            sources,
            targets,
            edges,
        }
    }

    /// The parts worth weighing among the `open` edges: each edge alone, and the largest T, IT
    /// and bipartite parts. There are exponentially many in between, which differ little.
    pub fn all(all: &[Edge], open: Set, searched: Set) -> Vec<Self> {
        let alone = |edge| {
            let mut shape = Self::new(all, Set::of(edge));
            if searched.has(edge) {
                shape.operator = Operator::Search;
            }
            shape
        };
        let mut shapes: Vec<Self> = open.iter().map(alone).collect();
        if open.len() == 1 {
            return shapes;
        }
        let open = open - searched;
        let mut add = |edges: Set| {
            if edges.len() > 1 && shapes.iter().all(|shape| shape.edges != edges) {
                shapes.push(Self::new(all, edges));
            }
        };
        let fans = fans(all, open);
        let into = |targets: Set| {
            let covering = fans.iter().filter(|fan| fan.targets.includes(targets));
            let edges = covering.fold(Set::EMPTY, |edges, fan| edges | fan.edges);
            edges.filter(|edge| targets.has(all[edge].to.index()))
        };
        for (number, fan) in fans.iter().enumerate() {
            add(fan.edges);
            for other in &fans[..number] {
                let common = fan.targets & other.targets;
                common.iter().for_each(|one| add(into(Set::of(one))));
                if common.len() > 1 {
                    add(into(common));
                }
            }
        }
        shapes
    }
}

fn fans(all: &[Edge], open: Set) -> Vec<Fan> {
    let mut fans: Vec<Fan> = Vec::new();
    for edge in open.iter() {
        let Edge { from, to, arrow } = all[edge];
        let new = Fan {
            source: from.index(),
            arrow,
            edges: Set::of(edge),
            targets: Set::of(to.index()),
        };
        let same = |fan: &&mut Fan| fan.source == new.source && fan.arrow == arrow;
        match fans.iter_mut().find(same) {
            Some(fan) => {
                fan.edges = fan.edges | new.edges;
                fan.targets = fan.targets | new.targets;
            }
            None => fans.push(new),
        }
    }
    fans
}
