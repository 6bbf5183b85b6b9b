//! Made-up words, some far more common than others, as in real text.

use fastrand::Rng;

pub struct Vocabulary(Vec<String>);

impl Vocabulary {
    /// Words of one to four syllables; the common ones are the shorter.
    pub fn new(size: usize, syllables: &[String], random: &mut Rng) -> Self {
        let word = |rank: usize| {
            let length = 1 + (rank.max(1).ilog10() as usize + random.usize(..2)).min(5) * 2 / 3;
            (0..length)
                .map(|_| syllables[random.usize(..syllables.len())].as_str())
                .collect()
        };
        Self((0..size).map(word).collect())
    }

    pub fn latin(size: usize, random: &mut Rng) -> Self {
        let mut syllables = Vec::new();
        for start in "b c d f g h l m n p r s t v w br st th".split(' ') {
            for end in "a e i o u an er in ol us ay".split(' ') {
                syllables.push(format!("{start}{end}"));
            }
        }
        Self::new(size, &syllables, random)
    }

    pub fn japanese(size: usize, random: &mut Rng) -> Self {
        let kana = ('ぁ'..='ん').chain('ァ'..='ン');
        let kanji = ('一'..='龠').step_by(13);
        let syllables: Vec<_> = kana
            .clone()
            .chain(kana)
            .chain(kanji)
            .map(String::from)
            .collect();
        Self::new(size, &syllables, random)
    }

    pub fn word(&self, random: &mut Rng) -> &str {
        &self.0[(random.f64().powi(2) * self.0.len() as f64) as usize]
    }

    pub fn words(&self, count: usize, joint: &str, random: &mut Rng) -> String {
        (0..count)
            .map(|_| self.word(random))
            .collect::<Vec<_>>()
            .join(joint)
    }
}
