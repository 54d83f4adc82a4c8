// One entity on a card: a tile with a plot for a measurement, a row for anything else.

/** @import {Device, Entity} from "./types.js" */

import { warningKind } from "./alarms.js";
import { control } from "./controls.js";
import { make, setText } from "./dom.js";
import { ago, valueText } from "./format.js";
import { Plot } from "./plot.js";

/**
 * @typedef {object} EntityView
 * @property {HTMLElement} element
 * @property {(entity: Entity, canCommand: boolean) => void} update
 * @property {Plot} [plot]
 */

/** @param {Entity} entity */
export function isPlotted({ kind, writable }) {
  return kind === "number" && !writable;
}

/**
 * @param {Device} device
 * @param {Entity} entity
 * @param {Plot} plot
 * @returns {EntityView}
 */
export function tile(device, entity, plot = new Plot()) {
  const label = labelOf(device, entity);
  const value = reading(device, entity);
  return {
    element: make("div", { class: "tile", "data-entity": entity.key }, label.element, value.element, plot.element),
    plot,
    update(current) {
      label.update(current, false);
      value.update(current, false);
    },
  };
}

/**
 * @param {Device} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
export function row(device, entity) {
  const label = labelOf(device, entity);
  const value = entity.writable ? control(device.name, entity) : reading(device, entity);
  // Switches with short names are put side by side.
  const isShort = ["binary", "light"].includes(entity.kind) && entity.writable && entity.name.length <= 16;
  const attributes = { class: isShort ? "row short" : "row", "data-entity": entity.key };
  return {
    element: make("div", attributes, label.element, value.element),
    update(current, canCommand) {
      label.update(current, canCommand);
      value.update(current, canCommand);
    },
  };
}

/**
 * @param {Device} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
function labelOf({ bus }, { key, name }) {
  const age = make("small", { class: "age", title: "When the device last reported this value" });
  return {
    element: make("span", { class: "label" }, make("span", { title: key }, name), age),
    // The gateway's own device has no bus, and its values are always current.
    update: ({ reportedAt }) => setText(age, reportedAt && bus ? ago(reportedAt) : ""),
  };
}

/**
 * @param {Device} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
function reading(device, entity) {
  const warning = warningKind(device, entity);
  const text = make("span");
  const unit = make("small", {}, entity.unit);
  const textWhenOn = warning === "Interlock" ? "Tripped" : "Alarm";
  const toneWhenOn = warning ? "bad" : "good";
  const element = make("span", { class: "value" }, text, unit);
  return {
    element,
    update(current) {
      const { value } = current;
      const isBinary = typeof value === "boolean";
      const isMissing = value === null || value === undefined;
      if (warning && isBinary) setText(text, value ? textWhenOn : "Clear");
      else setText(text, valueText(current));
      unit.hidden = isMissing || !entity.unit;
      element.classList.toggle("missing", isMissing);
      element.classList.toggle("badge", isBinary);
      element.dataset.tone = value === true ? toneWhenOn : "";
    },
  };
}
