// Live decoded frames. The gateway decodes them only while this view is open.

/** @import {Frame, Message} from "./types.js" */

import { HttpError, followEvents } from "./api.js";
import { addToLog, byId, make, throttled } from "./dom.js";
import { clock } from "./format.js";
import { signals, store } from "./store.js";

/** A fast line carries more frames than a page can draw. */
const MAX_ROWS_PER_DRAW = 100;
const RETRY_MS = 2000;

const log = byId("frames", HTMLElement);
const state = byId("traffic-state", HTMLElement);
const pause = byId("pause", HTMLButtonElement);
/** @type {AbortController | undefined} Cancels the stream that is open. */
let stream;
/** @type {Frame[]} Frames that are not drawn yet. */
let waiting = [];
let skipped = 0;
let isViewOpen = false;
let isPaused = false;

export function showTraffic() {
  const clear = () => {
    log.replaceChildren();
    waiting = [];
  };
  pause.addEventListener("click", () => {
    isPaused = !isPaused;
    pause.textContent = isPaused ? "Resume" : "Pause";
    restart();
  });
  byId("clear", HTMLButtonElement).addEventListener("click", clear);
  signals.busSelected.listen(clear);
  signals.busSelected.listen(restart);
  signals.connection.listen(restart);
  document.addEventListener("visibilitychange", restart);
}

/** @param {boolean} isOpen */
export function setTrafficViewOpen(isOpen) {
  isViewOpen = isOpen;
  restart();
}

/** Closes the stream, and opens a new one if anyone can see the frames. */
async function restart() {
  stream?.abort();
  stream = undefined;
  state.textContent = "";
  if (!isViewOpen || isPaused || !store.isConnected || document.hidden) return;
  const thisStream = new AbortController();
  stream = thisStream;
  if (!log.childElementCount) state.textContent = "Waiting for frames…";
  const query = store.selectedBus ? `only=traffic&bus=${store.selectedBus}` : "only=traffic";
  const error = await followEvents(query, onMessage, thisStream).catch((/** @type {unknown} */ thrown) => thrown);
  // Another call has closed this stream on purpose.
  if (stream !== thisStream) return;
  const cause = error instanceof HttpError ? error.message : "the connection was lost";
  state.textContent = `Cannot show the traffic: ${cause}. Trying again…`;
  setTimeout(() => {
    if (stream === thisStream) restart();
  }, RETRY_MS);
}

/** @param {Message} message */
function onMessage([name, data]) {
  if (name === "traffic") waiting.push(data);
  if (name === "lost") skipped += data.count;
  drawSoon();
}

const drawSoon = throttled(() => {
  const rows = waiting.slice(-MAX_ROWS_PER_DRAW).map(rowOf);
  skipped += waiting.length - rows.length;
  if (skipped) rows.unshift(make("li", { class: "gap" }, `${skipped} frames came too fast to be shown`));
  waiting = [];
  skipped = 0;
  addToLog(log, rows);
  state.textContent = "";
}, 200);

/** @param {Frame} frame */
function rowOf({ bus, time, kind, hex, text }) {
  const tone = { sent: "", reply: "good", unasked: "good", echo: "" }[kind] ?? "warn";
  return make(
    "li",
    { "data-kind": kind },
    make("time", {}, clock(new Date(time), true)),
    make("b", {}, bus),
    make("span", { class: "badge", "data-tone": tone }, `${kind === "sent" ? "→" : "←"} ${kind}`),
    make("div", {}, text, make("code", {}, hex ?? "(bytes hidden, because they may hold a secret)")),
  );
}
