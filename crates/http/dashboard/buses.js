// The buses with their load and errors. Clicking one shows only its devices and its traffic.

/** @import {Bus} from "./types.js" */

import { button, byId, make, reorderChildren, setText } from "./dom.js";
import { count, shortPort } from "./format.js";
import { selectBus, signals, store } from "./store.js";

/** How long a bus is shown with a warning after a timeout or a bad frame. */
const WARNING_MS = 15000;

export function showBuses() {
  /** @type {Map<string, ReturnType<typeof busTile>>} */
  let tiles = new Map();
  signals.status.listen(({ buses }) => {
    tiles = new Map(buses.map(({ name }) => [name, tiles.get(name) ?? busTile(name)]));
    for (const bus of buses) tiles.get(bus.name)?.update(bus);
    reorderChildren(byId("buses", HTMLElement), [...tiles.values()].map(({ element }) => element));
    if (store.selectedBus && !tiles.has(store.selectedBus)) selectBus("");
  });

  // Each view has a chip that names the selected bus. Clicking it shows all buses again.
  const filterChips = [...document.querySelectorAll("[data-all-buses]")];
  for (const chip of filterChips) chip.addEventListener("click", () => selectBus(""));
  signals.busSelected.listen(() => {
    for (const [name, { selectButton }] of tiles) selectButton.ariaPressed = String(name === store.selectedBus);
    for (const chip of filterChips) {
      chip.toggleAttribute("hidden", !store.selectedBus);
      chip.textContent = `${store.selectedBus} ×`;
      chip.ariaLabel = `Only ${store.selectedBus} is shown. Show every bus`;
    }
  });
}

/** @param {string} name */
function busTile(name) {
  const toggleSelection = () => selectBus(store.selectedBus === name ? "" : name);
  const selectButton = button(name, toggleSelection, { "aria-pressed": "false" });
  const protocol = make("span");
  const port = make("span");
  const load = make("b");
  const loadBar = make("i");
  const replies = make("dd");
  const timeouts = make("dd");
  const badFrames = make("dd");
  const warnings = make("p", { class: "warning" });
  const element = make(
    "li",
    { "data-bus": name },
    make("div", { class: "head" }, make("i", { class: "dot" }), selectButton, load),
    make("p", { class: "where" }, protocol, " · ", port),
    make("div", { class: "level", "aria-hidden": "true" }, loadBar),
    make(
      "dl",
      {},
      make("div", {}, make("dt", {}, "replies"), replies),
      make("div", {}, make("dt", {}, "timeouts"), timeouts),
      make("div", {}, make("dt", {}, "bad frames"), badFrames),
    ),
    warnings,
  );
  // It starts at Infinity, so that errors from before the page was opened give no warning.
  let lastErrorCount = Infinity;
  let warnUntil = 0;

  /** @param {Bus} bus */
  function update(bus) {
    const errorCount = bus.timeouts + bus.bad_frames;
    if (errorCount > lastErrorCount) warnUntil = Date.now() + WARNING_MS;
    lastErrorCount = errorCount;
    const toneIfOpen = Date.now() < warnUntil ? "warn" : "good";
    element.dataset.tone = bus.open ? toneIfOpen : "bad";
    element.title = bus.port;
    if (bus.mean_reply_seconds) element.title += `\nA reply takes ${(bus.mean_reply_seconds * 1000).toFixed(1)} ms`;
    setText(protocol, bus.listen_only ? `${bus.protocol}, listening` : bus.protocol);
    setText(port, shortPort(bus.port));
    setText(load, bus.open ? `${Math.round(bus.load * 100)}% load` : "not open");
    loadBar.style.width = `${bus.load * 100}%`;
    setText(replies, count(bus.exchanges));
    setText(timeouts, count(bus.timeouts));
    setText(badFrames, count(bus.bad_frames));
    timeouts.classList.toggle("some", bus.timeouts > 0);
    badFrames.classList.toggle("some", bus.bad_frames > 0);
    setText(warnings, bus.warnings.join("\n"));
  }
  return { element, selectButton, update };
}
