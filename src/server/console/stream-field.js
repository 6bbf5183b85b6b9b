// A field for a stream's name. It suggests those that exist and takes any, since a stream can be
// subscribed to before its first document.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { codeInput, field, freshId } from "./widgets.js";

/** @param {string | null} [initial] */
export function streamField(initial) {
  const known = h("datalist", { id: freshId() });
  const input = codeInput({ name: "stream", value: initial || "", required: true, list: known.id });
  const element = field("Stream", input);
  element.append(known);
  /** @param {{streams: Stream[]}} answer */
  const suggest = ({ streams }) => {
    fill(known, streams.map(({ name }) => h("option", { value: name })));
    if (streams.length === 1 && !input.value) input.value = streams[0].name;
  };
  // Without suggestions the field still works, and whatever is wrong shows on submitting.
  call("GET", "v1/streams").then(suggest, () => {});
  return { element, read: () => input.value.trim() };
}
