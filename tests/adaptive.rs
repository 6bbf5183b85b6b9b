//! The AS-Index through a real broker: it learns what is asked, and never changes an answer.

mod common;

use fastrand::Rng;
use serde_json::{Value, json};

use common::{Server, eventually};

const ORDERS: &str = "<order id='1'><item><gift/></item><total>5</total></order>
    <order id='2'><item/><total>50</total></order>
    <order id='3'><item><gift/></item><total>70</total></order>";
const WITH_GIFTS: &str = "//order[item/gift]/total";

/// The frames, and the plan.
fn ask(server: &Server, xpath: &str, strategy: &str) -> (Vec<Value>, Value) {
    let query = json!({"xpath": xpath, "strategy": strategy, "explain": true});
    let mut lines = server.post("/v1/streams/s/query", query).ok().lines();
    let mut end = lines.pop().unwrap();
    assert_eq!(end["type"], "end", "{xpath}: {end}");
    (lines, end["plan"].take())
}

/// The plan of an answer that was found equal to a scan's.
fn checked(server: &Server, xpath: &str, strategy: &str) -> Value {
    let (frames, plan) = ask(server, xpath, strategy);
    assert_eq!(frames, ask(server, xpath, "scan").0, "{xpath}: {plan}");
    plan
}

fn status_when(server: &Server, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(what, || {
        Some(server.get("/v1/streams/s").ok().json()).filter(&holds)
    })
}

fn indexed(server: &Server) -> Value {
    status_when(server, "all is indexed", |status| {
        status["indexed_seq"] == status["last_seq"]
    })
}

#[test]
fn a_query_asked_before_there_is_a_segment_is_then_served_from_the_table() {
    for strategy in ["as-index", "auto"] {
        let server = Server::start();
        server.publish("s", ORDERS);
        assert_eq!(
            checked(&server, WITH_GIFTS, strategy)["query_table_hit"],
            false
        );
        for _ in 1..10 {
            assert_eq!(ask(&server, WITH_GIFTS, strategy).0.len(), 2);
        }
        status_when(&server, "it has adapted unasked", |status| {
            status["adaptive_bytes"] != 0
        });
        let plan = eventually("the table has the query", || {
            Some(checked(&server, WITH_GIFTS, strategy))
                .filter(|plan| plan["query_table_hit"] == true)
        });
        assert_eq!(plan["strategy"], "as-index");
        assert_eq!(
            checked(&server, WITH_GIFTS, "f-index")["query_table_hit"],
            false
        );
    }
}

#[test]
fn variations_and_value_tests_build_on_a_frequent_query() {
    let server = Server::start();
    server.publish("s", ORDERS);
    eventually("the table has the query", || {
        (checked(&server, WITH_GIFTS, "as-index")["query_table_hit"] == true).then_some(())
    });
    let plan = checked(&server, "/order[item/gift][total]/total", "as-index");
    assert_eq!(
        (
            &plan["query_table_hit"],
            &plan["as_index"]["containing_query"]
        ),
        (&json!(false), &json!(1))
    );

    let mut bounds = 0..;
    eventually(
        "the structure is frequent, though no two queries are alike",
        || {
            let xpath = format!("//order[item/gift][total > {}]/@id", bounds.next()?);
            (checked(&server, &xpath, "as-index")["query_table_hit"] == true).then_some(())
        },
    );
}

#[test]
fn without_a_budget_nothing_is_kept_and_answers_stay() {
    let server = Server::with(&["--set", "history.adaptive_bytes=0"]);
    server.publish("s", ORDERS);
    indexed(&server);
    for _ in 0..20 {
        assert_eq!(
            checked(&server, WITH_GIFTS, "as-index")["query_table_hit"],
            false
        );
    }
    assert_eq!(indexed(&server)["adaptive_bytes"], 0);
}

fn element(random: &mut Rng, depth: u32) -> String {
    let (name, key) = (random.char('a'..='c'), random.u8(..3));
    let children = (0..random.u32(..=depth.min(3))).map(|_| element(random, depth - 1));
    format!(
        "<{name} k='{key}'>{}</{name}>",
        children.collect::<String>()
    )
}

fn twig(random: &mut Rng, depth: u32) -> String {
    let step = |_| {
        let mut step = ["/", "//"][random.usize(..2)].to_owned();
        step += ["a", "b", "c", "*"][random.usize(..4)];
        step += ["[@k='1']", "[@k>0]", "[1]"]
            .get(random.usize(..15))
            .unwrap_or(&"");
        if depth > 0 && random.u8(..3) == 0 {
            step += &format!("[.{}]", twig(random, depth - 1));
        }
        step
    };
    (0..=depth).map(step).collect()
}

#[test]
fn answers_equal_a_scan_under_any_queries_evictions_publishes_and_restarts() {
    const BUDGET: u64 = 24_000;
    let budget = format!("history.adaptive_bytes={BUDGET}");
    let mut server = Server::with(&["--set", &budget, "--set", "history.segment_bytes=4096"]);
    let random = &mut Rng::with_seed(1);
    let twigs: Vec<_> = (0..40).map(|number| twig(random, 1 + number % 2)).collect();
    let (mut turns, mut hits, mut contained) = (0, 0, 0);
    eventually("the tables have had their share", || {
        turns += 1;
        if turns % 25 == 1 && turns < 150 {
            server.publish("s", (0..5).map(|_| element(random, 4)).collect::<String>());
            indexed(&server);
        }
        if turns == 80 {
            server.restart();
        }
        let among = if random.bool() { 4 } else { twigs.len() };
        let strategy = ["as-index", "as-index", "auto"][random.usize(..3)];
        let plan = checked(&server, &twigs[random.usize(..among)], strategy);
        hits += u32::from(plan["query_table_hit"] == true);
        contained += plan["as_index"]["containing_query"].as_u64().unwrap_or(0);
        let held = server.get("/v1/streams/s").json()["adaptive_bytes"].as_u64();
        assert!(held.unwrap() <= BUDGET);
        (turns > 200 && hits > 30 && contained > 3).then_some(())
    });
}
