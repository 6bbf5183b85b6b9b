//! Seeded documents on which easy tricks fail: text without spaces, and deep recursion.

use fastrand::Rng;

use super::prose::Vocabulary;

/// Bulletins in made-up Japanese, one a line.
pub fn japanese(count: usize, seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    let vocabulary = Vocabulary::japanese(20_000, &mut random);
    let mut out = String::new();
    for number in 0..count {
        let title = vocabulary.words(4, "", &mut random);
        out += &format!("<report id=\"r{number}\"><head><title>{title}</title></head><body>");
        for _ in 0..random.usize(4..12) {
            let [area, first, second] =
                [2, 6, 8].map(|words| vocabulary.words(words, "", &mut random));
            let level = random.char('１'..='９');
            out +=
                &format!("<item><area>{area}</area><text>{first}、{level}{second}。</text></item>");
        }
        out += "</body></report>\n";
    }
    out
}

/// Parse trees, one a line: a few names nested in ever new orders, the words in attributes.
pub fn treebank(count: usize, seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    let vocabulary = Vocabulary::latin(40_000, &mut random);
    let mut out = String::new();
    for _ in 0..count {
        out += "<sentence>";
        constituent(random.usize(8..40), &vocabulary, &mut random, &mut out);
        out += "</sentence>\n";
    }
    out
}

fn constituent(words: usize, vocabulary: &Vocabulary, random: &mut Rng, out: &mut String) {
    if words == 1 && random.bool() {
        let (tag, word) = (
            ["n", "v", "a", "d", "p", "r"][random.usize(..6)],
            vocabulary.word(random),
        );
        let number = if random.bool() { "s" } else { "p" };
        return *out += &format!("<{tag} wd=\"{word}\" num=\"{number}\"/>");
    }
    let tag = ["S", "np", "vp", "pp", "ap", "group", "spec", "conj"][random.usize(..8)];
    out.extend(["<", tag, ">"]);
    let left = random.usize(1..=words).min(random.usize(1..=words));
    for part in [left, words - left].into_iter().filter(|&part| part > 0) {
        constituent(part, vocabulary, random, out);
    }
    out.extend(["</", tag, ">"]);
}
