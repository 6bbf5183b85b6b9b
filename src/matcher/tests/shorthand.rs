//! Reading a twig straight from its text gives what parsing and compiling it gives.

use super::*;
use crate::matcher::twig::Draft;
use crate::query::Namespaces;

/// Says whether the shorthand took the text.
fn check(text: &str, ns: &Namespaces, limits: &QueryLimits) -> bool {
    let Some(read) = Draft::read(text, ns, limits) else {
        return false;
    };
    let spec = QuerySpec {
        xpath: Some(text.into()),
        ns: ns.clone(),
        ..QuerySpec::default()
    };
    match Query::parse(&spec, limits) {
        Ok(Query::XPath(expr)) => assert_eq!(Some(read), Draft::compile(&expr), "{text}"),
        other => panic!("{text} gave {other:?}"),
    }
    true
}

#[test]
fn the_usual_forms_are_taken() {
    for text in [
        "/alert/info[severity = 'Extreme' or urgency != \"Past\" and area/@lat >= -3.5]/headline",
        "//cap:info[contains(.//text(), 'hail')][starts-with(@xml:lang,'en')]//@*",
        "*/雪[and and or][. < .5][./text/text()='']",
    ] {
        assert!(
            check(text, &Namespaces::new(), &QueryLimits::default()),
            "{text}"
        );
    }
}

#[test]
fn sound_and_damaged_texts_are_read_alike_or_left_to_the_parser() {
    const DAMAGE: [&str; 20] = [
        " ", "/", ".", "..", "@", "*", "[", "]", "(", ")", ":", "::", "-", "1", "'", "=", "and",
        " or ", "text()", "é",
    ];
    let (mut random, mut taken) = (Random(fastrand::Rng::with_seed(1)), [0; 3]);
    for _ in 0..40_000 {
        let QuerySpec { xpath, ns, .. } = random.query();
        let (mut text, rng) = (xpath.unwrap_or_default(), &mut random.0);
        let limits = QueryLimits {
            depth: [rng.usize(..8), 64][rng.usize(..2)],
            ..QueryLimits::default()
        };
        for taken in &mut taken {
            *taken += usize::from(check(&text, &ns, &limits));
            let start = text.floor_char_boundary(rng.usize(..=text.len()));
            let end = text.floor_char_boundary(start + rng.usize(..2));
            text.replace_range(start..end, DAMAGE[rng.usize(..DAMAGE.len())]);
        }
    }
    assert!(taken.iter().all(|&count| count > 200), "{taken:?}");
}

#[test]
fn limits_are_left_to_the_parser() {
    let (ns, limits) = (Namespaces::new(), QueryLimits::WIDEST);
    for count in 1..120 {
        let steps = "/a".repeat(count);
        let nested = format!("{}a{}", "a[b or ".repeat(count), "]".repeat(count));
        for text in [&steps, &format!("a[.{steps}=1 and b]"), &nested] {
            assert!(check(text, &ns, &limits) || count > 20, "{text}");
        }
    }
    assert!(!check(&"/a".repeat(100_000), &ns, &limits));
    assert!(!check("/abc", &ns, &QueryLimits { bytes: 3, ..limits }));
}
