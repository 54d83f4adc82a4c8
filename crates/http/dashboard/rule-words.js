// Controls and interlocks in plain words, and the entities that they can name.

/** @import {ChoiceGroup} from "./fields.js" */
/** @import {Table} from "./setup-types.js" */
/** @import {Entity} from "./types.js" */

import { humanize } from "./format.js";
import { entryOf } from "./setup-store.js";
import { nameOf, store } from "./store.js";

export const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/** @param {Entity} entity */
export function isSwitch({ kind, writable }) {
  return writable && (kind === "binary" || kind === "light");
}

/**
 * @param {string | undefined} reference `device/entity`
 */
export function findEntity(reference = "") {
  const [device, key] = reference.split("/");
  return store.devices.get(device)?.entities.find((entity) => entity.key === key);
}

/**
 * The entities that fit, grouped by their devices. Settings and diagnostics come last in each.
 * @param {(entity: Entity, reference: string) => boolean} fits
 * @returns {ChoiceGroup[]}
 */
export function entityChoices(fits) {
  const devices = [...store.devices.values()].filter(({ bus }) => bus);
  const groups = devices.map(({ name, entities }) => {
    const fitting = entities.filter((entity) => fits(entity, `${name}/${entity.key}`));
    fitting.sort((a, b) => Number(a.category !== "primary") - Number(b.category !== "primary"));
    const references = fitting.map(({ key }) => `${name}/${key}`);
    return /** @type {ChoiceGroup} */ ({ label: nameOf(name), choices: references.map((it) => [it, entityTitle(it)]) });
  });
  return groups.filter(({ choices }) => choices.length).sort((a, b) => a.label.localeCompare(b.label));
}

/** Names the devices that cannot be chosen from, since they have yet to say what they have. */
export function waitingNote() {
  const silent = [...store.devices.values()].filter(
    ({ protocol, entities, availability }) => protocol === "bhm" && !entities.length && availability !== "online",
  );
  const names = silent.map(({ name }) => nameOf(name)).join(", ");
  return names && `Waiting to hear from ${names}. That can take a minute, or hold its button for 3 s.`;
}

/**
 * Such as "Temperature of Air".
 * @param {string} reference
 */
function entityTitle(reference) {
  const entity = findEntity(reference);
  return entity ? `${entity.name} of ${nameOf(reference.split("/")[0])}` : reference;
}

/**
 * Each `device/entity` that a rule names.
 * @param {Table} rule
 */
export function referencesOf({ output, sensor, when, set }) {
  return [output, sensor, when, set].filter(Boolean).map((it) => String(it).replaceAll(" ", "").toLowerCase());
}

/**
 * @param {"controls" | "interlocks"} section
 * @param {string} id
 * @returns {string}
 */
export function ruleName(section, id) {
  return entryOf(section, id)?.table.name ?? (section === "controls" ? id : `Interlock ${id}`);
}

/**
 * Reads a boolean in the spellings that the configuration takes.
 * @param {unknown} value
 */
export function asBoolean(value) {
  const text = String(value).toLowerCase();
  if (["on", "true", "yes", "1"].includes(text)) return true;
  return ["off", "false", "no", "0"].includes(text) ? false : undefined;
}

/**
 * @param {unknown} value
 * @returns {"ON" | "OFF" | undefined}
 */
export function asOnOff(value) {
  if (asBoolean(value) === undefined) return undefined;
  return asBoolean(value) ? "ON" : "OFF";
}

/**
 * Turns `days`, such as "mon-wed" or ["sat", "sun"], into single days.
 * @param {string | string[]} days
 */
export function listDays(days = []) {
  const ranges = [days].flat().flatMap((text) => text.toLowerCase().split(","));
  return ranges.flatMap((range) => {
    const [first, last = first] = range.split("-").map((day) => DAYS.indexOf(day.trim().slice(0, 3)));
    const length = ((last - first + 7) % 7) + 1;
    return [...DAYS, ...DAYS].slice(first, first + length);
  });
}

/** @param {Table} control */
export function describeControl({
  output,
  sensor,
  on_above,
  on_below,
  hysteresis = 0,
  during,
  days,
  every,
  for: pulse,
}) {
  const conditions = [];
  const limit = on_above ?? on_below;
  const isAbove = on_above !== undefined;
  if (sensor)
    conditions.push(`while ${entityTitle(sensor)} is ${isAbove ? "above" : "below"} ${amount(limit, sensor)}`);
  if (every) conditions.push(`for ${pulse ?? "…"} every ${every}`);
  if (during) conditions.push(`during ${[during].flat().join(" and ")}`);
  if (days) conditions.push(`on ${listDays(days).map(humanize).join(", ")}`);
  const offAt = Number(limit) + (isAbove ? -hysteresis : Number(hysteresis));
  const end = sensor && Number(hysteresis) ? ` It goes off again at ${amount(offAt, sensor)}.` : "";
  return `${entityTitle(output)} is on ${conditions.join(", ") || "…"}.${end}`;
}

/**
 * A control's threshold can be set on its card or in Home Assistant, and then counts in place of its table's.
 * @param {string} id
 * @param {Table} control
 */
export function thresholdNote(id, { sensor, on_above, on_below }) {
  const threshold = findEntity(`${id}/threshold`)?.value;
  const isMoved = typeof threshold === "number" && threshold !== Number(on_above ?? on_below);
  return isMoved ? `Its threshold has since been set to ${amount(threshold, sensor)}, and that counts.` : "";
}

/** @param {Table} interlock */
export function describeInterlock({ when, above, below, set, to }) {
  const limit = above ?? below;
  const isNumber = limit !== undefined || findEntity(when)?.kind === "number";
  const condition = isNumber ? `${below === undefined ? "above" : "below"} ${amount(limit, when)}` : "on";
  const isHeldAtValue = findEntity(set)?.kind === "number" || !asOnOff(to);
  const state = isHeldAtValue ? `at ${to ?? "…"}` : asOnOff(to)?.toLowerCase();
  return `While ${entityTitle(when)} is ${condition}, ${entityTitle(set)} is held ${state}.`;
}

/**
 * A number with an entity's unit.
 * @param {unknown} number
 * @param {string} reference
 */
function amount(number, reference) {
  if (!Number.isFinite(Number(number))) return "…";
  // Twelve digits hide the error of a binary subtraction such as 0.3 - 0.1.
  return `${Number(Number(number).toPrecision(12))} ${findEntity(reference)?.unit ?? ""}`.trim();
}

/**
 * What an entity reads, as a hint under its field.
 * @param {string | undefined} reference
 */
export function presentReading(reference) {
  const value = findEntity(reference)?.value;
  return reference && typeof value === "number" ? `It reads ${amount(value, reference)} now.` : "";
}
