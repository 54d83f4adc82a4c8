// One entity on a card: a tile with a plot for a measurement, a row for anything else.

/** @import {Device, Entity} from "./types.js" */

import { warningKind } from "./alarms.js";
import { isControl, nextChange, statusRow } from "./controls.js";
import { make, setText } from "./dom.js";
import { ago, valueText } from "./format.js";
import { Plot } from "./plot.js";
import { countdown, runButton } from "./runs.js";
import { widget } from "./widgets.js";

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
  if (isControl(device) && entity.key === "status") return statusRow();
  const label = labelOf(device, entity);
  const value = valueOf(device, entity);
  const element = make("div", { class: "row", "data-entity": entity.key }, label.element, value.element);
  const views = [label, value];
  // A control's `enabled` is a switch too, but it has no timed runs.
  const isOutput = ["binary", "light"].includes(entity.kind) && entity.writable && !isControl(device);
  if (isOutput) {
    const start = runButton(device.name, entity);
    const end = countdown();
    label.element.append(start.element);
    element.append(end.element);
    views.push(start, end);
    element.classList.add("timed");
    // Switches with short names are put side by side.
    element.classList.toggle("short", entity.name.length <= 16);
  }
  return {
    element,
    update(current, canCommand) {
      for (const view of views) view.update(current, canCommand);
    },
  };
}

/**
 * @param {Device} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
function valueOf(device, entity) {
  if (entity.writable) return widget(device.name, entity);
  if (isControl(device) && entity.key === "next_change") return nextChange();
  return reading(device, entity);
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
    // Controls and the gateway's own device have no bus, and their values are always current.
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
