//! What Unicode says of a character, cached so that most text never calls the normaliser.

use std::sync::OnceLock;

use icu_casemap::CaseMapper;
use icu_normalizer::ComposingNormalizer;
use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup, Script};

/// A character's part in a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Break,
    Letter,
    /// A word by itself, as its script is written without spaces.
    Alone,
}

#[derive(Clone, Copy)]
struct Facts {
    class: Class,
    /// It is normalised and folded already, and never joins the character before it.
    settled: bool,
}

const UNSPACED: [Script; 8] = [
    Script::Han,
    Script::Hiragana,
    Script::Katakana,
    Script::Hangul,
    Script::Thai,
    Script::Lao,
    Script::Khmer,
    Script::Myanmar,
];
const PROLONGED_SOUND_MARK: char = '\u{30fc}';

#[inline]
pub(super) fn class(character: char) -> Class {
    facts(character).class
}

/// Appends the text in NFKC, case-folded but for ASCII letters, which may be left as they are.
pub(super) fn fold(text: &str, out: &mut String) {
    let is_unsettled = |character: char| !character.is_ascii() && !facts(character).settled;
    let mut rest = text;
    while let Some(at) = rest.find(is_unsettled) {
        // The run may combine with the character before it.
        let start = rest.floor_char_boundary(at.saturating_sub(1));
        let end = rest[at..].find(|next| !is_unsettled(next));
        let end = end.map_or(rest.len(), |length| at + length);
        out.push_str(&rest[..start]);
        fold_run(&rest[start..end], out);
        rest = &rest[end..];
    }
    out.push_str(rest);
}

fn fold_run(run: &str, out: &mut String) {
    let normal = ComposingNormalizer::new_nfkc().normalize(run);
    out.push_str(&CaseMapper::new().fold_string(&normal));
}

#[inline]
fn facts(character: char) -> Facts {
    /// The basic multilingual plane, each page filled when it is first met.
    static PAGES: [OnceLock<[Facts; 256]>; 256] = [const { OnceLock::new() }; 256];
    let (page, offset) = (character as usize >> 8, character as usize & 0xff);
    let Some(known) = PAGES.get(page) else {
        return Facts {
            class: classify(character),
            settled: false,
        };
    };
    let at = |offset| look_up(char::from_u32((page << 8 | offset) as u32).unwrap_or_default());
    known.get_or_init(|| std::array::from_fn(at))[offset]
}

fn category(character: char) -> GeneralCategory {
    CodePointMapData::<GeneralCategory>::new().get(character)
}

fn look_up(character: char) -> Facts {
    let mut folded = String::new();
    fold_run(character.encode_utf8(&mut [0; 4]), &mut folded);
    let is_jamo = ('\u{1100}'..='\u{11ff}').contains(&character);
    let joins = is_jamo || GeneralCategoryGroup::Mark.contains(category(character));
    Facts {
        class: classify(character),
        settled: !joins && folded.chars().eq([character]),
    }
}

fn classify(character: char) -> Class {
    use GeneralCategoryGroup as Group;
    let in_words = Group::Letter.union(Group::Number).union(Group::Mark);
    let script = CodePointMapData::<Script>::new().get(character);
    if !in_words.contains(category(character)) {
        Class::Break
    } else if character == PROLONGED_SOUND_MARK || UNSPACED.contains(&script) {
        Class::Alone
    } else {
        Class::Letter
    }
}
