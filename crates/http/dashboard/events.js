// The events and the results of commands since the page was opened.

import { EXPLORER_ID } from "./api.js";
import { addToLog, byId, make } from "./dom.js";
import { clock, humanize, json } from "./format.js";
import { signals } from "./store.js";

export function showEvents() {
  signals.event.listen(({ event, time, seq, device, ...details }) => {
    addRow(new Date(time), device, humanize(event), toneOf(event), describeDetails(details));
  });
  signals.result.listen(({ device, id, command = "", ok, error = "", message }) => {
    if (id === EXPLORER_ID) return;
    if (ok) addRow(new Date(), device, "Done", "good", command);
    else addRow(new Date(), device, humanize(error), "warn", `${command}: ${message}`);
  });
}

/** @param {string} event */
function toneOf(event) {
  if (event === "alarm" || event === "interlock") return "bad";
  return event.endsWith("_cleared") ? "good" : "";
}

/** @param {Record<string, unknown>} details */
function describeDetails(details) {
  const fields = [];
  for (const [name, value] of Object.entries(details)) {
    fields.push(`${name}: ${typeof value === "string" ? value : json(value)}`);
  }
  return fields.join(", ");
}

/**
 * @param {Date} time
 * @param {string} device
 * @param {string} badgeText
 * @param {string} tone
 * @param {string} text
 */
function addRow(time, device, badgeText, tone, text) {
  byId("no-events", HTMLElement).hidden = true;
  const badge = make("span", { class: "badge", "data-tone": tone }, badgeText);
  const row = make("li", {}, make("time", {}, clock(time)), make("b", {}, device), badge, make("div", {}, text));
  addToLog(byId("happenings", HTMLElement), [row]);
}
