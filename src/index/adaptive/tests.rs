//! The AS-Index against plain evaluation, and its tables against their definitions.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::fb::FbId;
use super::pattern::Pattern;
use super::*;
use crate::index::segment::{DocumentId, ElementId};
use crate::index::testing::{self, Shelf, segment_file};
use crate::index::twig::Twig;
use crate::index::{Found, Plan, Search, Searcher, Strategy};
use crate::query::xpath::{self, Budget};
use crate::query::{Query, QueryLimits, QuerySpec};
use crate::xml::Document;

const PLENTY: usize = 1 << 30;

/// A segment, with its documents.
struct Sample {
    documents: Vec<Document>,
    segment: Segment,
}

impl Sample {
    fn new(xml: impl IntoIterator<Item = String>) -> Self {
        let documents: Vec<_> = xml
            .into_iter()
            .map(|xml| Document::parse(&xml).unwrap())
            .collect();
        let segment = Segment::from_bytes(segment_file(&documents).into()).unwrap();
        Self { documents, segment }
    }

    fn random(random: &mut Rng, count: usize) -> Self {
        Self::new((0..count).map(|_| testing::document(random)))
    }

    fn find<'q>(&self, search: &'q Search, strategy: Strategy, skipped: u32) -> (Found<'q>, Plan) {
        let (mut shelf, mut plan) = (Shelf(&self.documents), Plan::default());
        let range = DocumentId(skipped)..DocumentId(self.segment.documents.count() - skipped);
        let mut searcher =
            Searcher::new(&self.segment, range, strategy, &mut shelf, Some(&mut plan));
        (searcher.find(search).unwrap(), plan)
    }

    fn usage(&self, text: &str, strategy: Strategy) -> Usage {
        self.find(&search(text), strategy, 0)
            .1
            .as_index
            .unwrap_or_default()
    }

    /// The elements that an XPath selects, by plain evaluation.
    fn plainly(&self, text: &str) -> Vec<ElementId> {
        let Query::XPath(expr) = query(text) else {
            unreachable!()
        };
        let mut elements = Vec::new();
        for (number, document) in (0..).zip(&self.documents) {
            let root = self.segment.documents.root(DocumentId(number));
            let nodes = xpath::select(&expr, document, Budget::new(u64::MAX, document)).unwrap();
            elements.extend(
                nodes
                    .into_iter()
                    .map(|node| ElementId(root.0 + document.owner(node).0)),
            );
        }
        elements
    }
}

fn query(text: &str) -> Query {
    let spec = QuerySpec {
        xpath: Some(text.into()),
        ..QuerySpec::default()
    };
    Query::parse(&spec, &QueryLimits::default()).unwrap()
}

fn search(text: &str) -> Search {
    Search::new(&query(text))
}

fn twig(text: &str) -> Twig {
    match search(text) {
        Search::Twigs(mut twigs) => twigs.remove(0),
        _ => panic!("{text} is no twig"),
    }
}

fn pattern(text: &str) -> Pattern {
    let twig = twig(text);
    Pattern::new(&twig, twig.output).unwrap()
}

/// A twig over so few names that many contain one another. `tests` may follow any step.
fn random_twig(random: &mut Rng, depth: u32, tests: &[&str]) -> String {
    let mut text = String::new();
    for _ in 0..random.u8(1..=2 + depth as u8) {
        text += ["/", "/", "//"][random.usize(..3)];
        text += ["a", "a", "a", "b", "b", "*", "*", "c", "p:a", "q:*"][random.usize(..10)];
        text += tests.get(random.usize(..20)).unwrap_or(&"");
        while depth > 0 && random.u8(..4) == 0 {
            text += &format!("[.{}]", random_twig(random, depth - 1, tests));
        }
    }
    text
}

fn ask(workload: &Workload, text: &str, times: usize) {
    (0..times).for_each(|_| _ = workload.observe(&search(text), Strategy::AsIndex));
}

fn settle(workload: &Workload, samples: &[Sample], budget: usize) -> Round {
    let segments = samples.iter().map(|sample| &sample.segment).collect();
    adapt(&[Demand { workload, segments }], budget, &mut || true)
}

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
fn answers_stay_right_under_any_queries_evictions_and_segments() {
    let rounds = std::env::var("TWIGWIRE_TEST_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap());
    let (mut ways, mut crowded) = ([0; 4], 0);
    for seed in 0..rounds {
        let random = &mut Rng::with_seed(seed);
        let tests = ["[1]", "[@k]", "[. = 'x']", "[@k = '1']", "[not(c)]"];
        let mut draw = || match random.u8(..4) {
            0 => testing::xpath(random),
            1 => format!("/{}", random_twig(random, 1, &tests)).replace("///", "//"),
            _ => random_twig(random, 2, &[]),
        };
        let texts: Vec<_> = (0..250).map(|_| draw()).collect();
        let (workload, mut now) = (Workload::default(), Instant::now());
        let (mut samples, budget) = (
            vec![Sample::random(random, 30)],
            [PLENTY, 60_000, 30_000][seed as usize % 3],
        );
        for turn in 0..250 {
            match random.u8(..100) {
                0 => samples.push(Sample::random(random, 12)),
                1 if samples.len() > 1 => drop(samples.remove(0)),
                2 => now += Duration::from_secs(600),
                _ => {}
            }
            workload.age(now);
            let most = if random.bool() {
                10 + turn / 10
            } else {
                texts.len()
            };
            let text = &texts[random.usize(..most)];
            let (search, skipped) = (search(text), random.u32(..3));
            let strategy =
                [Strategy::AsIndex, Strategy::AsIndex, Strategy::Auto][random.usize(..3)];
            workload.observe(&search, strategy);
            for sample in &samples {
                let (found, plan) = sample.find(&search, strategy, skipped);
                assert_eq!(
                    found,
                    sample.find(&search, Strategy::Join, skipped).0,
                    "seed {seed}, {text}"
                );
                let used = plan
                    .as_index
                    .filter(|_| found != Found::Hits(Vec::new()))
                    .unwrap_or_default();
                let used = [
                    used.query_table,
                    used.containing_query,
                    used.from_the_top,
                    used.frequent_parts,
                ];
                ways.iter_mut()
                    .zip(used)
                    .for_each(|(total, more)| *total += more);
            }
            if random.u8(..4) > 0 {
                continue;
            }
            let segments = samples.iter().map(|sample| &sample.segment).collect();
            let demands = [Demand {
                workload: &workload,
                segments,
            }];
            crowded += u32::from(adapt(&demands, budget, &mut || random.u8(..30) > 0).lacked_room);
            assert!(
                samples
                    .iter()
                    .map(|s| s.segment.adaptive.bytes())
                    .sum::<usize>()
                    <= budget
            );
        }
    }
    assert!(
        ways.iter().all(|&way| way > 10) && crowded > 10,
        "{ways:?}, {crowded}"
    );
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
fn a_new_favourite_displaces_old_ones_and_fades_in_its_turn() {
    let samples = [Sample::random(&mut Rng::with_seed(1), 30)];
    let (workload, budget) = (
        Workload::default(),
        2 * FbIndex::build(&samples[0].segment).bytes(),
    );
    let old: Vec<_> = (0..40)
        .map(|number| format!("//a[not(x)][n{number}] | //*[.//*][not(n{number})]"))
        .collect();
    old.iter().for_each(|text| ask(&workload, text, 20));
    assert!(settle(&workload, &samples, budget).lacked_room);
    ask(&workload, "//*", 10);
    settle(&workload, &samples, budget);
    assert_eq!(samples[0].usage("//*", Strategy::Auto).query_table, 1);
    assert!(samples[0].segment.adaptive.bytes() <= budget);

    for hours in 1..5 {
        workload.age(Instant::now() + Duration::from_secs(3600 * hours));
    }
    settle(&workload, &samples, budget);
    assert_eq!(samples[0].segment.adaptive.bytes(), 0);
}

#[test]
fn twigs_that_differ_in_values_share_an_entry() {
    let samples = [Sample::new([
        "<r><a k='1'><b/></a><a k='2'><b/></a><a k='2'/></r>".into(),
    ])];
    let workload = Workload::default();
    (0..3).for_each(|bound| ask(&workload, &format!("//a[b][@k > {bound}]"), 1));
    settle(&workload, &samples, PLENTY);
    let search = search("//a[@k = '2'][b]");
    let (found, plan) = samples[0].find(&search, Strategy::AsIndex, 0);
    assert_eq!(
        (found, plan.query_table_hit),
        (Found::Hits(vec![ElementId(3).into()]), true)
    );
    // The postings of a value are a better start than any structure.
    assert_eq!(
        samples[0].usage("//a[@k = '2'][b]", Strategy::Auto),
        Usage::default()
    );
}

#[test]
fn a_large_segment_answers_before_its_index_is_built() {
    let samples = [Sample::new([format!(
        "<r>{}<a><b/></a></r>",
        "<a/>".repeat(20_000)
    )])];
    let (workload, expected) = (
        Workload::default(),
        Found::Hits(vec![ElementId(20_001).into()]),
    );
    for not_built in [1, 0] {
        let search = search("//a[b]");
        let (found, plan) = samples[0].find(&search, Strategy::AsIndex, 0);
        assert_eq!(
            (&found, plan.as_index.unwrap().not_built),
            (&expected, not_built)
        );
        ask(&workload, "//a[b]", 1);
        settle(&workload, &samples, PLENTY);
    }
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
