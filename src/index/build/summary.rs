//! Writes the names, the path summary with its element lists, and the F-Index.

use std::io;

use super::{NodeRows, PathTree, f_index, renumber};
use crate::index::store::{SectionWriter, Strings};

/// What the rest of the segment needs from the summary.
pub struct Numbering {
    /// Each name's final number.
    pub names: Vec<u32>,
    /// Each element's place in breadth-first order.
    pub breadth_first: Vec<u32>,
}

/// The paths, numbered in preorder.
pub struct Preorder {
    pub parent: Vec<u32>,
    pub descendants: Vec<u32>,
    pub tag: Vec<u32>,
    name: Vec<u32>,
    depth: Vec<u32>,
}

/// Writes the sections, and gives the elements their paths' final numbers.
pub fn write(
    tree: &PathTree,
    nodes: &mut NodeRows,
    out: &mut SectionWriter,
) -> io::Result<Numbering> {
    let (order, names) = tree.names.sorted();
    Strings::write(order.iter().map(|&name| tree.names.get(name)), out)?;
    let namespaces = 0..tree.namespaces.len() as u32;
    Strings::write(namespaces.map(|uri| tree.namespaces.get(uri)), out)?;

    let (numbers, paths) = preorder(tree, &names, &tree.tags(&order));
    renumber(&mut nodes.path, &numbers);
    out.columns(&[&paths.name])?;
    out.column(
        paths
            .parent
            .iter()
            .zip(0..)
            .map(|(parent, path)| path - parent),
    )?;
    out.columns(&[&paths.descendants, &paths.depth])?;

    let (list_starts, listed) = group(&nodes.path, numbers.len());
    out.columns(&[&list_starts, &listed])?;
    out.column(
        listed
            .iter()
            .map(|&element| nodes.descendants[element as usize]),
    )?;

    let (tag_starts, mut by_tag) = group(&paths.tag[1..], names.len());
    by_tag.iter_mut().for_each(|path| *path += 1);
    out.columns(&[&tag_starts, &by_tag])?;

    let attributes = tree.attributes.iter();
    let mut attributes: Vec<_> = attributes
        .map(|(&(path, name), &count)| [numbers[path as usize], names[name as usize], count as u32])
        .collect();
    attributes.sort_unstable();
    for field in 0..3 {
        out.column(attributes.iter().map(|row| row[field]))?;
    }
    f_index::write(&paths, &by_tag, out)?;
    let breadth_first = breadth_first(&nodes.path, &paths.depth);
    Ok(Numbering {
        names,
        breadth_first,
    })
}

/// Each path's number in preorder, and the paths under those numbers.
fn preorder(tree: &PathTree, names: &[u32], tags: &[u32]) -> (Vec<u32>, Preorder) {
    let count = tree.parent.len();
    let mut below = vec![0; count];
    for path in (1..count).rev() {
        below[tree.parent[path] as usize] += below[path] + 1;
    }
    let zeros = || vec![0; count];
    let mut paths = Preorder {
        parent: zeros(),
        descendants: zeros(),
        tag: zeros(),
        name: zeros(),
        depth: zeros(),
    };
    paths.descendants[0] = below[0];
    // A parent is numbered before its children, and hands each the next stretch of its range.
    let (mut numbers, mut next_free) = (zeros(), vec![1; count]);
    for path in 1..count {
        let parent = tree.parent[path] as usize;
        numbers[path] = next_free[parent];
        next_free[parent] += below[path] + 1;
        next_free[path] = numbers[path] + 1;
        let (new, name) = (numbers[path] as usize, tree.name[path] as usize);
        paths.parent[new] = numbers[parent];
        paths.depth[new] = paths.depth[numbers[parent] as usize] + 1;
        paths.descendants[new] = below[path];
        (paths.name[new], paths.tag[new]) = (names[name], tags[name]);
    }
    (numbers, paths)
}

/// A counting sort: where each key's group starts, and the places of `keys` grouped by key.
fn group(keys: &[u32], distinct: usize) -> (Vec<u32>, Vec<u32>) {
    let mut starts = vec![0; distinct + 1];
    for &key in keys {
        starts[key as usize + 1] += 1;
    }
    for key in 0..distinct {
        starts[key + 1] += starts[key];
    }
    let (mut next, mut places) = (starts.clone(), vec![0; keys.len()]);
    for (&key, place) in keys.iter().zip(0..) {
        places[next[key as usize] as usize] = place;
        next[key as usize] += 1;
    }
    (starts, places)
}

fn breadth_first(element_paths: &[u32], path_depths: &[u32]) -> Vec<u32> {
    let mut depths = element_paths.to_vec();
    renumber(&mut depths, path_depths);
    let deepest = path_depths.iter().max().map_or(0, |&depth| depth as usize);
    let (_, by_depth) = group(&depths, deepest + 1);
    let mut order = depths;
    for (&element, place) in by_depth.iter().zip(0..) {
        order[element as usize] = place;
    }
    order
}
