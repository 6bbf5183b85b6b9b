// Finds where a query's words stand in a text, to highlight them. The broker decides what
// matches; this only follows its rules for words closely enough to point at them.

const ALONE = String.raw`\u30fc\p{sc=Han}\p{sc=Hira}\p{sc=Kana}\p{sc=Hang}` +
  String.raw`\p{sc=Thai}\p{sc=Laoo}\p{sc=Khmr}\p{sc=Mymr}`;
const LETTER = String.raw`[\p{L}\p{N}\p{M}]`;
// References and escaped tags come first, so that their names are not taken for words.
const TOKEN = new RegExp(
  String.raw`&lt;/?[A-Za-z][^&]{0,300}&gt;|&(?:amp;)?#?\w+;|` +
  `((?=${LETTER})[${ALONE}]|(?:(?![${ALONE}])${LETTER})+)`, "gu");

/**
 * The phrases that `query` looks for, each as its folded words: the terms of a keyword query, or
 * the string literals of an XPath or a pattern.
 * @param {Query} query
 */
export function phrasesOf(query) {
  const literals = (query.xpath || query.graph || "").match(/"[^"]*"|'[^']*'/g) || [];
  const terms = (query.keywords || "").match(/(?:"[^"]*"|\S)+/g) || [];
  const alternatives = terms.filter((term) => !term.startsWith("-"))
    .flatMap((term) => term.match(/(?:"[^"]*"|[^|])+/g) || [])
    .map((alternative) => alternative.replace(/^[^":]+:(?!\/\/)/, ""));
  return [...literals, ...alternatives]
    .map((text) => wordsOf(text).map(({ word }) => word))
    .filter((phrase) => phrase.length > 0);
}

/**
 * Where the phrases occur in `text`: pairs of offsets, in order and apart.
 * @param {string} text
 * @param {string[][]} phrases
 */
export function occurrences(text, phrases) {
  const words = phrases.length > 0 ? wordsOf(text) : [];
  /** @type {[number, number][]} */
  const found = [];
  for (let at = 0; at < words.length; at++) {
    const fits = phrases.filter((phrase) =>
      phrase.every((word, step) => at + step < words.length && words[at + step].word === word));
    if (fits.length === 0) continue;
    const last = at + Math.max(...fits.map((phrase) => phrase.length)) - 1;
    found.push([words[at].start, words[last].end]);
    at = last;
  }
  return found;
}

/** @param {string} text */
function wordsOf(text) {
  return [...text.matchAll(TOKEN)].filter((token) => token[1]).map(({ 0: word, index = 0 }) => ({
    // Through upper case, so that ß equals ss.
    word: word.normalize("NFKC").toUpperCase().toLowerCase(),
    start: index,
    end: index + word.length,
  }));
}
