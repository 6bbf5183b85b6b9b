// Keeps one subscription going over a WebSocket, and after a break resumes where it was.

import { call, openSocket } from "./api.js";

const RECONNECT_MILLISECONDS = 1500;

/**
 * @param {object} request the fields of a subscribe request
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
    // A socket does not say why it was refused; a request does, if the token has been revoked.
    call("GET", "v1/whoami").catch(() => {});
    setTimeout(() => follow(request, signal, receive, lost, from), RECONNECT_MILLISECONDS);
  };
}
