//! The shared matchers against plain evaluation. Test builds have a tiny automaton cache and
//! meter walks sooner, so small documents reach the fallbacks too.

mod random;
mod recursion;
mod shorthand;

use super::*;
use crate::query::xpath::{Budget, select};
use crate::query::{QuerySpec, keywords};
use random::Random;

fn parse(spec: &QuerySpec) -> Query {
    Query::parse(spec, &QueryLimits::default()).unwrap_or_else(|error| panic!("{spec:?}: {error}"))
}

fn xpath(text: &str) -> Query {
    parse(&QuerySpec {
        xpath: Some(text.into()),
        ..QuerySpec::default()
    })
}

fn plain_walk(query: &Query, document: &Document) -> Vec<Node> {
    match query {
        Query::XPath(expr) => select(expr, document, Budget::new(u64::MAX, document)).unwrap(),
        Query::Keywords(query) => keywords::search(query, document),
        Query::Graph(_) => unreachable!("patterns have their own yardstick"),
    }
}

fn nodes(hits: &Hits, id: QueryId) -> &[Node] {
    match hits.get(id) {
        Some(Found::Nodes(nodes)) => nodes,
        None => &[],
        Some(other) => panic!("{other:?}"),
    }
}

#[test]
fn shared_matching_equals_a_plain_walk_while_queries_come_and_go() {
    let seeds = std::env::var("TWIGWIRE_SEEDS").map_or(12, |seeds| seeds.parse().unwrap());
    let (mut scratch, mut hits, mut matched) = (Scratch::default(), Hits::default(), 0);
    for seed in 0..seeds {
        let mut random = Random(fastrand::Rng::with_seed(seed));
        let (mut matcher, mut live) = (Matcher::new(&QueryLimits::WIDEST), Vec::new());
        for _ in 0..40 {
            for _ in 0..random.0.usize(..30) {
                let spec = random.query();
                let prepared = Prepared::parse(&spec, &QueryLimits::default()).unwrap();
                live.push((matcher.insert(prepared), parse(&spec), spec));
            }
            for _ in 0..live.len() / 8 {
                matcher.remove(live.swap_remove(random.0.usize(..live.len())).0);
            }
            let xml = random.document();
            let document = Document::parse(&xml).unwrap();
            matcher.run(&document, &mut scratch, &mut hits);
            for (id, query, spec) in &live {
                assert_eq!(
                    nodes(&hits, *id),
                    plain_walk(query, &document),
                    "{spec:?} on {xml}"
                );
            }
            assert!(
                hits.iter()
                    .all(|(id, _)| live.iter().any(|query| query.0 == id))
            );
            matched += hits.iter().len();
        }
        live.into_iter().for_each(|(id, ..)| matcher.remove(id));
        assert!(
            matcher.names.is_empty() && matcher.waker.is_empty() && matcher.keywords.is_empty()
        );
    }
    assert!(
        matched > 300 * seeds as usize,
        "only {matched} answers were not empty"
    );
}

#[test]
fn equal_queries_share_an_id_until_the_last_is_removed() {
    let mut matcher = Matcher::default();
    let id = matcher.insert(&xpath("//a[b/c = 'x']"));
    assert_eq!(
        matcher.insert(&xpath("/descendant::a[ b[c[\"x\" = .]] ]")),
        id
    );
    let (document, mut hits) = (
        Document::parse("<a><b><c>x</c></b></a>").unwrap(),
        Hits::default(),
    );
    for left in [1, 0] {
        matcher.remove(id);
        matcher.run(&document, &mut Scratch::default(), &mut hits);
        assert_eq!(hits.iter().len(), left);
    }
}

#[test]
fn twigs_are_shared_and_the_rest_is_plain() {
    for (text, want) in [
        (
            "/a//*[@k='1' or not(b[2]/c > 3)][last()]/text() | //@p:k",
            Evaluation::Shared,
        ),
        (
            "a[contains(.//b, 'x') and starts-with(@k, 'y')][position() < 3]",
            Evaluation::Shared,
        ),
        ("//a/..", Evaluation::Plain),
        ("//a[b = c]", Evaluation::Plain),
        ("count(//a) > 1", Evaluation::Plain),
    ] {
        assert_eq!(Prepared::from(&xpath(text)).evaluation(), want, "{text}");
    }
}

#[test]
fn only_queries_whose_rarest_test_is_met_are_woken() {
    let document =
        Document::parse("<o><kind>sale</kind><id>n700.</id><sum>700.5</sum></o>").unwrap();
    for template in [
        "/o[kind='sale'][id='nN.']",
        "/o[kind='sale'][contains(id, 'nN.')]",
        "/o[sum > N][sum < N.9]",
        "//id[. = 'nN.']/../kind",
    ] {
        let mut matcher = Matcher::default();
        for number in 100..5000 {
            matcher.insert(&xpath(&template.replace('N', &number.to_string())));
        }
        let (mut scratch, mut hits) = (Scratch::default(), Hits::default());
        matcher.run(&document, &mut scratch, &mut hits);
        assert_eq!(hits.iter().len(), 1, "{template}");
        assert!(scratch.woken.queries().count() < 400, "{template}");
    }
}

#[test]
fn a_costly_query_fails_alone() {
    let mut matcher = Matcher::new(&QueryLimits {
        work: 0,
        ..QueryLimits::default()
    });
    let costly = matcher.insert(&xpath("//a[count(following::a) = 1]"));
    let cheap = matcher.insert(&xpath("//a[last()]"));
    let document = Document::parse(&format!("<r>{}</r>", "<a/>".repeat(2000))).unwrap();
    let mut hits = Hits::default();
    matcher.run(&document, &mut Scratch::default(), &mut hits);
    assert!(
        matches!(hits.get(costly), Some(Found::Failed(failure)) if failure.code == "work_limit")
    );
    assert_eq!(nodes(&hits, cheap).len(), 1);
}
