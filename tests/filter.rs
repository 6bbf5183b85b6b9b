//! `twigwire filter` and the library, as their users call them.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use twigwire::{Filter, Query};

struct Outcome {
    status: i32,
    frames: Vec<Value>,
    errors: String,
}

fn start(folder: &Path, args: &[&str]) -> Child {
    Command::new(env!("CARGO_BIN_EXE_twigwire"))
        .arg("filter")
        .args(args)
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

fn filter(files: &[(&str, &str)], args: &[&str]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let output = start(folder.path(), args).wait_with_output().unwrap();
    Outcome {
        status: output.status.code().unwrap(),
        frames: output
            .stdout
            .lines()
            .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
            .collect(),
        errors: String::from_utf8(output.stderr).unwrap(),
    }
}

fn on(xml: &str, args: &[&str]) -> Outcome {
    filter(&[("in.xml", xml)], &[args, &["in.xml"]].concat())
}

#[test]
fn frames_carry_nodes_paths_and_standalone_fragments() {
    let xml = "<z/><log xmlns:u='urn:u'><e/><e u:level='2'>a &amp; b</e></log>";
    let outcome = on(xml, &["--xpath", "//e[2] | //@u:level | //text()"]);
    let matches = json!([
        {"node": 2, "path": "/log/e[2]", "xml": "<e xmlns:u=\"urn:u\" u:level='2'>a &amp; b</e>"},
        {"node": 2, "path": "/log/e[2]/@u:level", "value": "2"},
        {"node": 2, "path": "/log/e[2]/text()", "value": "a & b"},
    ]);
    let want = json!({"type": "match", "subscription": "query", "file": "in.xml", "seq": 2, "matches": matches});
    assert_eq!((outcome.status, outcome.frames), (0, vec![want]));
}

#[test]
fn each_subscription_is_delivered_its_own_way() {
    let subscriptions = r#"
        [[subscription]]
        name = "short"
        keywords = "fog"
        deliver = "path"
        [[subscription]]
        name = "whole"
        keywords = "FOG"
        deliver = "document"
        [[subscription]]
        name = "linked"
        graph = "(l:link)-->(t:t) RETURN t, l"
        deliver = "path""#;
    let xml = "<r><t id='a'>fog</t><link to='a'/></r>";
    let frames = filter(
        &[("s.toml", subscriptions), ("in.xml", xml)],
        &["-s", ".", "in.xml"],
    )
    .frames;
    let (text, link) = (
        json!({"node": 1, "path": "/r/t"}),
        json!({"node": 2, "path": "/r/link"}),
    );
    let shown: Vec<_> = frames
        .iter()
        .map(|f| json!([f["subscription"], f["matches"], f["document"]]))
        .collect();
    assert_eq!(
        shown,
        [
            json!(["short", [text], null]),
            json!(["whole", [text], xml]),
            json!(["linked", [{"bindings": {"t": text, "l": link}}], null]),
        ]
    );
}

#[test]
fn it_goes_on_after_a_bad_file_and_exits_as_grep_does() {
    let files = [("a.xml", "<t>1</t>\n<t></u>"), ("b.xml", "<t>2</t>")];
    let outcome = filter(&files, &["--xpath", "/t", "a.xml", "missing.xml", "b.xml"]);
    let seen: Vec<_> = outcome
        .frames
        .iter()
        .map(|f| json!([f["file"], f["seq"]]))
        .collect();
    assert_eq!(
        (outcome.status, seen),
        (2, vec![json!(["a.xml", 1]), json!(["b.xml", 2])])
    );
    assert!(
        outcome.errors.contains("a.xml: line 2") && outcome.errors.contains("missing.xml"),
        "{}",
        outcome.errors
    );

    let none = on("<t/><t/>", &["--count", "--xpath", "/u"]);
    assert_eq!(
        (none.status, none.frames),
        (1, vec![json!({"documents": 2, "matches": 0})])
    );
}

#[test]
fn a_bad_subscription_is_named_with_its_place() {
    for (second, want) in [
        (
            r#"{"name":"b","xpath":"//a[1"}"#,
            "s.ndjson, line 2: b: xpath, column 6: expected `]`",
        ),
        (
            r#"{"name":"a","xpath":"/"}"#,
            "two subscriptions are named a",
        ),
        (r#"{"name":"b c","xpath":"/"}"#, "not a subscription name"),
        (
            r#"{"name":"b","xpath":"/","keywords":"x"}"#,
            "exactly one of",
        ),
    ] {
        let lines = format!("{{\"name\":\"a\",\"xpath\":\"/\"}}\n{second}");
        let outcome = filter(&[("s.ndjson", &lines)], &["--subscriptions", "s.ndjson"]);
        assert!(
            outcome.status == 2 && outcome.errors.contains(want),
            "{}",
            outcome.errors
        );
    }
}

#[test]
fn a_file_without_subscriptions_gets_a_warning() {
    let files = [("none.toml", "# Nothing yet."), ("in.xml", "<a/>")];
    let outcome = filter(&files, &["--subscriptions", "none.toml", "in.xml"]);
    assert_eq!(outcome.status, 1);
    assert_eq!(outcome.errors, "warning: none.toml holds no subscription\n");
}

#[test]
fn a_long_file_of_subscriptions_loads_in_order_up_to_its_first_fault() {
    let line =
        |number| format!("{{\"name\":\"s{number}\",\"xpath\":\"/a[.={number} or true()]\"}}");
    let mut lines: Vec<_> = (1..=3000).map(line).collect();
    let run = |file, lines: &[String]| {
        filter(
            &[(file, &lines.join("\r\n")), ("in.xml", "<a/>")],
            &["-s", file, "in.xml"],
        )
    };
    for file in ["s.ndjson", "s.json"] {
        let names = run(file, &lines)
            .frames
            .into_iter()
            .map(|mut frame| frame["subscription"].take());
        assert!(names.eq((1..=3000).map(|number| json!(format!("s{number}")))));
    }
    (lines[1999], lines[2400]) = ("{\"name\":7}".into(), "{\"name\":8}".into());
    for file in ["s.ndjson", "s.json"] {
        let errors = run(file, &lines).errors;
        assert!(
            errors.contains(&format!("{file}, line 2000: invalid type: integer `7`")),
            "{errors}"
        );
    }
}

#[test]
fn many_matches_come_in_several_frames() {
    let xml = format!("<r>{}</r>", "<item/>".repeat(30_000));
    let frames = on(&xml, &["--xpath", "//item", "--deliver", "document"]).frames;
    let (last, earlier) = frames.split_last().unwrap();
    let is_partial = |f: &Value| {
        f["more"] == true && f["document"].is_null() && f.to_string().len() <= 512 << 10
    };
    assert!(!earlier.is_empty() && earlier.iter().all(is_partial));
    assert!(last["more"].is_null() && last["document"] == xml);
    let nodes = frames
        .iter()
        .flat_map(|frame| frame["matches"].as_array().unwrap());
    assert!(
        nodes
            .map(|found| found["node"].as_u64().unwrap())
            .eq(1..=30_000)
    );
}

#[test]
fn any_number_of_threads_prints_the_same() {
    let xml: String = (0..6000)
        .map(|n| format!("<d><n>{n}</n><pad>{}</pad></d>", "x".repeat(n % 300)))
        .collect();
    let run = |threads| {
        on(
            &xml,
            &["--xpath", "//n[contains(., '7')]", "--threads", threads],
        )
        .frames
    };
    let alone = run("1");
    assert_eq!(alone.len(), 1626);
    assert_eq!(run("4"), alone);
}

#[test]
fn threads_that_parse_ahead_report_the_same_faults_and_repairs() {
    let record = |n: usize| match n % 2900 {
        1000 => "<d><n>7</d>\n".to_owned(),
        2000 => format!("<d><n>7</n>{}</d>\n", "<d>nested</d>".repeat(12_000)),
        _ => format!("<d><n>{n}</n>Q&A {}</d>\n", "x".repeat(n % 300)),
    };
    let records: String = (0..9000).map(record).collect();
    let feed = format!("<feed xmlns='urn:f'>{records}</feed>");
    for (xml, flags, faults) in [
        (&records, &["--skip-bad"][..], 3),
        (&records, &[], 1),
        (&feed, &["--skip-bad", "--split", "d"], 3),
    ] {
        let run = |threads| {
            let query = ["--xpath", "/d/n[contains(., '77')]", "--threads", threads];
            let outcome = on(xml, &[flags, &query, &["in.xml"]].concat());
            (outcome.status, outcome.errors, outcome.frames)
        };
        let alone = run("1");
        assert_eq!(alone.1.matches("mismatched").count(), 2 * faults);
        assert_eq!(run("3"), alone);
    }
}

#[test]
fn a_record_is_printed_while_its_pipe_stays_open() {
    let mut child = start(Path::new("."), &["--split", "m", "--keywords", "ping"]);
    let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (send, lines) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        BufReader::new(output)
            .lines()
            .try_for_each(|line| send.send(line.unwrap()))
    });
    for (piece, seq) in [("<s><m>ping</m>", 1), ("<m>no</m><m>ping</m>", 3)] {
        input.write_all(piece.as_bytes()).unwrap();
        let line = lines
            .recv_timeout(std::time::Duration::from_secs(30))
            .unwrap();
        assert_eq!(serde_json::from_str::<Value>(&line).unwrap()["seq"], seq);
    }
    input.write_all(b"</s>").unwrap();
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn deep_recursion_is_answered_without_a_work_limit() {
    let xml = format!("{}x{}", "<a>".repeat(1000), "</a>".repeat(1000));
    for (xpath, matches) in [
        ("//a//a//a", 998),
        ("//a[not(.//a[.//a[.//a[.//b]]])][contains(., 'x')]", 1000),
    ] {
        let outcome = on(
            &xml,
            &["--count", "--max-query-work", "1", "--xpath", xpath],
        );
        assert_eq!(outcome.frames[0]["matches"], matches, "{}", outcome.errors);
    }
}

#[test]
fn a_query_past_its_work_limit_is_an_error_and_later_documents_go_on() {
    let xml = format!("<r>{}</r><r><a/><a/></r>", "<a/>".repeat(2000));
    let outcome = on(
        &xml,
        &[
            "--max-query-work",
            "1000",
            "--xpath",
            "//a[count(following::a) = 1]",
        ],
    );
    assert_eq!((outcome.status, &outcome.frames[0]["seq"]), (2, &json!(2)));
    assert!(outcome.errors.contains("document 1") && outcome.errors.contains("max-query-work"));
}

#[test]
fn the_library_replaces_removes_splits_and_reports() {
    let mut filter = Filter::new();
    filter.split("e").unwrap();
    filter.insert("one", &Query::xpath("/none")).unwrap();
    filter
        .insert(
            "one",
            &Query::keywords("b").within("//p:t").namespace("p", "urn:t"),
        )
        .unwrap();
    filter
        .insert("two", &Query::graph("(e:e)-->(t:t)"))
        .unwrap();
    filter.insert("gone", &Query::xpath("/e")).unwrap();
    assert!(filter.remove("gone") && !filter.remove("gone"));

    let mut found = Vec::new();
    let input = "<s xmlns='urn:t'><e/><e><t>a <i>b</i></t></e>\n<e></s>";
    let error = filter.run(input.as_bytes(), |hit| {
        let shown = hit.binding("t").unwrap_or(hit);
        found.push((
            hit.name().to_owned(),
            hit.seq(),
            hit.node(),
            shown.text().to_owned(),
            shown.xml(),
        ));
    });
    found.sort();
    let xml = Some("<t xmlns=\"urn:t\">a <i>b</i></t>".to_owned());
    assert_eq!(
        found,
        [
            ("one".into(), 2, 1, "a b".into(), xml.clone()),
            ("two".into(), 2, 0, "a b".into(), xml)
        ]
    );
    assert!(error.unwrap_err().to_string().starts_with("line 2"));
    assert!(
        filter
            .insert("bad", &Query::xpath("a["))
            .unwrap_err()
            .to_string()
            .contains("column 3")
    );
}
