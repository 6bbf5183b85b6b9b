// Keeps one subscription going over a WebSocket, and after a break resumes where it was.

import { ApiError, call, openSocket, url } from "./api.js";

const RECONNECT_MILLISECONDS = 1500;

/**
 * @param {Subscription} request the fields of a subscribe request
 * @param {AbortSignal} signal
 * @param {(frame: Frame) => void} receive
 * @param {() => void} lost called each time the connection breaks
 * @param {number} [from] the first document wanted
 */
export function follow(request, signal, receive, lost, from) {
  if (signal.aborted) return;
  const socket = openSocket();
  const close = () => socket.close();
  signal.addEventListener("abort", close);
  socket.onopen = () => socket.send(JSON.stringify({ op: "subscribe", ...request, from }));
  socket.onmessage = ({ data }) => {
    /** @type {Frame} */
    const frame = JSON.parse(data);
    if (frame.type === "match") from = frame.more ? frame.seq : frame.seq + 1;
    else if ("next_seq" in frame) from = frame.next_seq;
    receive(frame);
  };
  socket.onclose = () => {
    signal.removeEventListener("abort", close);
    if (signal.aborted) return;
    lost();
    setTimeout(async () => {
      // The stream may have been made anew meanwhile. Asking also finds a revoked token out.
      const last = await lastSeq(request.stream).catch(() => Infinity);
      follow(request, signal, receive, lost, from && from > last + 1 ? 1 : from);
    }, RECONNECT_MILLISECONDS);
  };
}

/**
 * The number of a stream's newest document, which is 0 until the stream exists.
 * @param {string} stream
 * @returns {Promise<number>}
 */
export function lastSeq(stream) {
  return call("GET", url`v1/streams/${stream}`).then((found) => found.last_seq, (error) => {
    if (error instanceof ApiError && error.status === 404) return 0;
    throw error;
  });
}
