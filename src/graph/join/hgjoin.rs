//! HGJoin and its IT-, T- and Bi- forms (Wang, Luo and Li, Journal of Software 20(9), 2009).
//!
//! Each sweeps its Alists and Dlists once, in key order, with a table `H` for each Alist of the
//! intervals that are open. A descendant pairs with all that are in `H` when the sweep passes it.
//! Writing those pairs out would take quadratic time, so `H` only notes how long the output was
//! when an interval entered and when it left: all between the two marks are its descendants.
//! Intervals are numbered densely, so `H` is addressed without hashing.

use super::alist::Alist;
use super::relation::{List, Relation};
use crate::graph::label::Key;
use crate::graph::lists::Lists;
use crate::graph::spans::{self, Run};

/// One ancestor and one descendant.
pub fn hg_join(alist: &Alist, dlist: &[Key]) -> Vec<Relation> {
    let mut table = Table::new(alist, 1);
    let mut output = [Vec::new()];
    for &key in dlist {
        if table.advance(key, &output) {
            output[0].push(key);
        }
    }
    finish([table], &output)
}

/// Several ancestors of one descendant, which is kept only while no table is empty.
pub fn it_hg_join(alists: &[Alist], dlist: &[Key]) -> Vec<Relation> {
    let mut tables: Vec<_> = alists.iter().map(|alist| Table::new(alist, 1)).collect();
    let mut output = [Vec::new()];
    for &key in dlist {
        if tables.iter_mut().all(|table| table.advance(key, &output)) {
            output[0].push(key);
        }
    }
    finish(tables, &output)
}

/// One ancestor of several descendants, kept only if it finds some of each.
pub fn t_hg_join(alist: &Alist, dlists: &[&[Key]]) -> Vec<Relation> {
    let mut table = Table::new(alist, dlists.len());
    let mut outputs = vec![Vec::new(); dlists.len()];
    for (key, dlist) in merged(dlists) {
        if table.advance(key, &outputs) {
            outputs[dlist].push(key);
        }
    }
    finish([table], &outputs)
}

/// Several ancestors, each of all of several descendants.
pub fn bi_hg_join(alists: &[Alist], dlists: &[&[Key]]) -> Vec<Relation> {
    let table = |alist| Table::new(alist, dlists.len());
    let mut tables: Vec<_> = alists.iter().map(table).collect();
    let mut outputs = vec![Vec::new(); dlists.len()];
    for (key, dlist) in merged(dlists) {
        if tables.iter_mut().all(|table| table.advance(key, &outputs)) {
            outputs[dlist].push(key);
        }
    }
    finish(tables, &outputs)
}

/// The keys of several lists in one order, each with the number of its list.
fn merged<'a>(dlists: &[&'a [Key]]) -> impl Iterator<Item = (Key, usize)> + use<'a> {
    let mut rests = dlists.to_vec();
    std::iter::from_fn(move || {
        let heads = rests.iter().enumerate();
        let (key, dlist) = heads
            .filter_map(|(dlist, rest)| Some((*rest.first()?, dlist)))
            .min()?;
        rests[dlist] = &rests[dlist][1..];
        Some((key, dlist))
    })
}

/// Ends a sweep. The relations come by Alist, and within one by Dlist.
fn finish<'a>(tables: impl IntoIterator<Item = Table<'a>>, outputs: &[Vec<Key>]) -> Vec<Relation> {
    let targets: Vec<List> = outputs.iter().map(|output| output[..].into()).collect();
    let mut relations = Vec::new();
    for mut table in tables {
        table.advance(Key::MAX, outputs);
        let found_all = table.classes_with_all(targets.len());
        let relation = |(dlist, targets)| table.relation(dlist, targets, &found_all);
        relations.extend(targets.iter().enumerate().map(relation));
    }
    relations
}

/// The table `H` of one Alist, and the cursor in it.
struct Table<'a> {
    alist: &'a Alist,
    rest: &'a [(Key, u32)],
    open: usize,
    /// For each Dlist and end point, the length of that Dlist's output when the point was passed.
    marks: Vec<u32>,
}

impl<'a> Table<'a> {
    fn new(alist: &'a Alist, dlists: usize) -> Self {
        Self {
            alist,
            rest: &alist.points,
            open: 0,
            marks: vec![0; alist.points.len() * dlists],
        }
    }

    /// Passes the end points up to a key, and says whether any interval holds it.
    #[inline]
    fn advance(&mut self, key: Key, outputs: &[Vec<Key>]) -> bool {
        while let [(at, point), rest @ ..] = self.rest
            && *at <= key
        {
            for (dlist, output) in outputs.iter().enumerate() {
                self.marks[dlist * self.alist.points.len() + *point as usize] = output.len() as u32;
            }
            match point % 2 {
                0 => self.open += 1,
                _ => self.open -= 1,
            }
            self.rest = rest;
        }
        self.open > 0
    }

    /// What each interval of a class found in one Dlist.
    fn found(&self, class: u32, dlist: usize) -> impl Iterator<Item = Run> {
        let marks = self.marks[dlist * self.alist.points.len()..].as_chunks().0;
        let own = marks[self.alist.intervals.range(class)].iter();
        own.map(|&[entered, left]| Run::new(entered, left))
    }

    /// Whether each class found a descendant in every Dlist.
    fn classes_with_all(&self, dlists: usize) -> Vec<bool> {
        let found = |class, dlist| self.found(class, dlist).any(|run| run.len() > 0);
        let classes = 0..self.alist.intervals.count() as u32;
        let found_all = |class| (0..dlists).all(|dlist| found(class, dlist));
        classes.map(found_all).collect()
    }

    fn relation(&self, dlist: usize, targets: &List, found_all: &[bool]) -> Relation {
        let mut runs = Lists::default();
        let mut own = Vec::new();
        for (class, &kept) in (0..).zip(found_all) {
            own.clear();
            if kept {
                (self.found(class, dlist)).for_each(|run| spans::append(&mut own, run));
            }
            runs.push(&own);
        }
        Relation {
            sources: self.alist.sources.clone(),
            targets: targets.clone(),
            classes: self.alist.classes.clone(),
            runs,
        }
    }
}
