//! The F&B index, containment and the two tables, each by itself.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::*;
use crate::index::adaptive::fb::FbId;

#[test]
fn the_f_and_b_index_is_the_fixed_point_of_refinement() {
    for seed in 0..20 {
        let Sample { segment, .. } = Sample::random(&mut Rng::with_seed(seed), 25);
        let (nodes, all) = (
            &segment.nodes,
            ElementId(0)..ElementId(segment.nodes.count()),
        );
        let elements = || (0..nodes.count()).map(ElementId);
        // Split by name, then by parents' and children's groups until nothing changes.
        let (mut groups, mut count) =
            (elements().map(|e| segment.name(e).0).collect::<Vec<_>>(), 0);
        loop {
            let mut known = HashMap::new();
            let refine = |e: ElementId| {
                let children: BTreeSet<_> = nodes.children(e).map(|c| groups[c.index()]).collect();
                let key = (
                    groups[e.index()],
                    nodes.parent(e).map(|p| groups[p.index()]),
                    children,
                );
                let next = known.len() as u32;
                *known.entry(key).or_insert(next)
            };
            groups = elements().map(refine).collect();
            if std::mem::replace(&mut count, known.len()) == known.len() {
                break;
            }
        }
        let fb = FbIndex::build(&segment);
        assert_eq!(fb.node_count(), count, "seed {seed}");
        for code in fb.below(fb.code(FbId::DOCUMENT)) {
            let extent = fb.elements(&[code], &all);
            let group = elements().filter(|e| groups[e.index()] == groups[extent[0].index()]);
            assert_eq!(extent, group.collect::<Vec<_>>(), "seed {seed}");
        }
    }
}

#[test]
fn containment_is_sound() {
    let mut proper = 0;
    for seed in 0..3 {
        let random = &mut Rng::with_seed(seed);
        let sample = Sample::random(random, 40);
        let fb = FbIndex::build(&sample.segment);
        let texts: HashSet<_> = (0..200).map(|_| random_twig(random, 1, &[])).collect();
        let all: Vec<_> = texts
            .iter()
            .map(|text| (text, pattern(text), sample.plainly(text)))
            .collect();
        for (text, narrow, selected) in &all {
            assert_eq!(
                fb.walk(&sample.segment, &twig(text)).as_ref(),
                Some(selected),
                "{text}"
            );
            for (wide_text, _, more) in all.iter().filter(|(_, wide, _)| wide.contains(narrow)) {
                let is_subset = selected.iter().all(|e| more.binary_search(e).is_ok());
                assert!(is_subset, "{wide_text} does not contain {text}");
                proper += usize::from(!selected.is_empty() && selected.len() < more.len());
            }
        }
    }
    assert!(proper > 500, "only {proper} pairs were told apart");
}

#[test]
fn containment_follows_edges_names_and_the_output() {
    for (wide, narrow) in [
        ("//b//k", "//b[h/f]//d/k"),
        ("//a", "/a"),
        ("//*/b", "//p:a/b"),
        ("//a[.//c]", "//a[b/c]"),
        ("//a/b", "//x/a[c]/b[d]"),
    ] {
        assert!(pattern(wide).contains(&pattern(narrow)), "{wide} {narrow}");
        assert!(!pattern(narrow).contains(&pattern(wide)), "{narrow} {wide}");
    }
    assert!(!pattern("//a[b]").contains(&pattern("//a/b")));
    assert_eq!(pattern("//a[b][c/d]/e"), pattern("//a[c[d] and b]/e"));
}

#[test]
fn a_variation_starts_from_the_nearest_frequent_query() {
    let samples = [Sample::new([
        "<r><b><c><d><e/></d></c></b><c><d/></c><d/></r>".into(),
    ])];
    let workload = Workload::default();
    ["//d", "//c/d", "//r//c", "//b/c/d[x]"]
        .iter()
        .for_each(|text| ask(&workload, text, 3));
    settle(&workload, &samples, PLENTY);
    let (index, variation) = (
        samples[0].segment.adaptive.get().unwrap(),
        pattern("//b/c/d/e"),
    );
    let (step, nearest) = index.queries.nearest(&variation).unwrap();
    assert_eq!((step, &*nearest.pattern), (2, &pattern("//c/d")));
    assert!(variation.difference(step, &nearest.pattern).upward);
    assert!(!pattern("//c/d/e").difference(1, &nearest.pattern).upward);

    let mut queries = index.queries.clone();
    queries.remove(&pattern("//d"));
    assert_eq!(
        *queries.nearest(&variation).unwrap().1.pattern,
        pattern("//c/d")
    );
    queries.remove(&pattern("//c/d"));
    assert!(queries.nearest(&variation).is_none());
}

#[test]
fn a_part_that_different_queries_share_is_joined_whole() {
    let samples = [Sample::new([
        "<r><b><x><c><e/></c></x></b><b><c/><e/></b></r>".into(),
    ])];
    let workload = Workload::default();
    ["//c/e", "/r//c/e", "//x[c/e]"]
        .iter()
        .for_each(|text| ask(&workload, text, 1));
    settle(&workload, &samples, PLENTY);
    let search = search("//b[.//c/e]");
    let (found, plan) = samples[0].find(&search, Strategy::AsIndex, 0);
    assert_eq!(found, Found::Hits(vec![ElementId(1).into()]));
    assert_eq!(plan.as_index.unwrap().frequent_parts, 1);
}

#[test]
fn deep_recursion_does_not_multiply_the_work() {
    let samples = [Sample::new(["<a>".repeat(1000) + &"</a>".repeat(1000)])];
    let workload = Workload::default();
    ask(&workload, "//a//a", 3);
    settle(&workload, &samples, PLENTY);
    for text in ["//a".repeat(60), "//*".repeat(59) + "//a"] {
        let search = search(&text);
        let (found, _) = samples[0].find(&search, Strategy::AsIndex, 0);
        assert!(matches!(found, Found::Hits(hits) if hits.len() == 941));
    }
}

#[test]
fn a_wildcard_keeps_the_branch_that_the_table_took_from_it() {
    let xml = "<r><a><b/><c k='1'/></a><a><c k='1'/></a></r>";
    let (sample, search) = (Sample::new([xml.into()]), search("/r/*[b]/c[@k]"));
    let (found, _) = sample.find(&search, Strategy::AsIndex, 0);
    assert_eq!(found, Found::Hits(vec![ElementId(3).into()]));
}
