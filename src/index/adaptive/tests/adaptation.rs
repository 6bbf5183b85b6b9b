//! What is admitted and evicted, and that no answer depends on it.

use std::time::{Duration, Instant};

use super::*;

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
fn auto_keeps_nothing_for_queries_that_the_f_index_answers_faster() {
    let (samples, workload) = (
        [Sample::random(&mut Rng::with_seed(1), 5)],
        Workload::default(),
    );
    for text in ["//@k", "//a[b][@k = '1']", "//a[@k > 1]/b"].repeat(10) {
        workload.observe(&search(text), Strategy::Auto);
    }
    settle(&workload, &samples, PLENTY);
    assert_eq!(samples[0].segment.adaptive.bytes(), 0);
}

#[test]
fn streams_share_the_budget_and_the_busier_one_wins() {
    let streams = [1, 1].map(|seed| {
        (
            Workload::default(),
            Sample::random(&mut Rng::with_seed(seed), 30),
        )
    });
    let room_for_one = 3 * FbIndex::build(&streams[0].1.segment).bytes();
    let demands = streams.each_ref().map(|(workload, sample)| Demand {
        workload,
        segments: vec![&sample.segment],
    });
    for (busier, times) in [(0, 5), (1, 10)] {
        ask(&streams[busier].0, "//a[b]", times);
        adapt(&demands, room_for_one, &mut || true);
        assert_eq!(
            streams[busier]
                .1
                .usage("//a[b]", Strategy::Auto)
                .query_table,
            1
        );
        assert_eq!(streams[1 - busier].1.segment.adaptive.bytes(), 0);
    }
}
