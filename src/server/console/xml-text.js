// Shows XML as coloured text. It is never parsed into a document: a regular expression cuts it
// up, and each piece becomes a text node.

import { h } from "./dom.js";
import { count } from "./format.js";
import { occurrences } from "./words.js";

const LONGEST = 20000;
const MARKUP = new RegExp([
  /<!--[^]*?(?:-->|$)/, /<\?[^]*?(?:\?>|$)/, /<!\[CDATA\[[^]*?(?:\]\]>|$)/,
  /<(?:"[^"]*"|'[^']*'|[^"'>])*>?/, /[^<]+/,
].map((part) => part.source).join("|"), "g");

/**
 * @param {string} xml
 * @param {string[][]} phrases what to highlight
 */
export function xmlText(xml, phrases) {
  return block(xml, (shown) => (outdented(shown).match(MARKUP) || []).flatMap((piece) => {
    if (!piece.startsWith("<") || piece.startsWith("<![")) return marked(piece, phrases);
    return /^<[!?]/.test(piece) ? [h("span", { class: "comment" }, piece)] : tag(piece, phrases);
  }));
}

/**
 * @param {string} text
 * @param {string[][]} phrases what to highlight
 */
export function plainText(text, phrases) {
  return block(text, (shown) => marked(shown, phrases));
}

/**
 * @param {string} text
 * @param {(shown: string) => Child[]} draw
 */
function block(text, draw) {
  const rest = text.length - LONGEST;
  return h("pre", { class: "code", tabindex: text.length > 1000 && 0 },
    draw(text.slice(0, LONGEST)),
    rest > 0 && h("span", { class: "comment" }, ` … and ${count(rest)} more characters`));
}

/**
 * A fragment's first line has lost the indentation that its last line still has.
 * @param {string} xml
 */
function outdented(xml) {
  const margin = xml.match(/\n([ \t]+)<\/[^\n]*$/);
  return margin ? xml.replaceAll(`\n${margin[1]}`, "\n") : xml;
}

/**
 * @param {string} piece
 * @param {string[][]} phrases
 * @returns {Child[]}
 */
function tag(piece, phrases) {
  const parts = piece.split(/(\s+xmlns(?::[^\s=]+)?\s*=\s*(?:"[^"]*"|'[^']*')|"[^"]*"|'[^']*')/);
  return parts.map((part, at) => {
    if (at % 2 === 0) return h("span", { class: "tag" }, part);
    if (/^\s/.test(part)) return h("span", { class: "comment" }, part);
    return h("span", { class: "value" }, marked(part, phrases));
  });
}

/**
 * @param {string} text
 * @param {string[][]} phrases
 * @returns {Child[]}
 */
function marked(text, phrases) {
  let done = 0;
  const pieces = occurrences(text, phrases).flatMap(([start, end]) => {
    const before = text.slice(done, start);
    done = end;
    return [before, h("mark", {}, text.slice(start, end))];
  });
  return [...pieces, text.slice(done)];
}
