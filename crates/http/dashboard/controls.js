// The parts of a card that only a control has: a `[control]` of the configuration, shown as a device.

/** @import {Device} from "./types.js" */
/** @import {EntityView} from "./entity.js" */

import { make, setText } from "./dom.js";
import { dayAndTime, timeLeft } from "./format.js";

/** @param {Device} device */
export function isControl({ protocol }) {
  return protocol === "control";
}

/**
 * A control is always online, so its badge says whether it is enabled. Neither state is a warning.
 * @param {Device} control
 */
export function controlBadge({ entities }) {
  const isEnabled = entities.find(({ key }) => key === "enabled")?.value;
  if (isEnabled === undefined) return { text: "Waiting", tone: "" };
  return isEnabled ? { text: "Enabled", tone: "good" } : { text: "Disabled", tone: "" };
}

/**
 * The status is a sentence, so it takes the whole row.
 * @returns {EntityView}
 */
export function statusRow() {
  const text = make("p");
  return {
    element: make("div", { class: "row status", "data-entity": "status" }, text),
    update: ({ value }) => setText(text, String(value ?? "–")),
  };
}

/**
 * Shows the time of the next change, and how long it is until then.
 * @returns {EntityView}
 */
export function nextChange() {
  const time = make("span");
  const wait = make("small", { class: "wait" });
  const element = make("span", { class: "value" }, time, " ", wait);
  return {
    element,
    update({ value }) {
      const isPlanned = typeof value === "string";
      const changesAt = isPlanned ? Date.parse(value) : 0;
      const seconds = (changesAt - Date.now()) / 1000;
      element.classList.toggle("missing", !isPlanned);
      setText(time, isPlanned ? dayAndTime(changesAt) : "No set time");
      setText(wait, seconds > 0 ? `in ${timeLeft(seconds)}` : "");
    },
  };
}
