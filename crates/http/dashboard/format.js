// Values, counts and times as text.

/** @import {Entity} from "./types.js" */

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/**
 * A value without its unit.
 * @param {Entity} entity
 */
export function valueText({ value, kind, precision }) {
  if (value === undefined) return "–";
  if (value === null) return "No reading";
  if (typeof value === "boolean") return value ? "On" : "Off";
  if (typeof value === "number" && precision !== undefined) return value.toFixed(Math.min(precision, 20));
  return kind === "choice" ? humanize(String(value)) : String(value);
}

/**
 * Turns a key such as `low_alarm` into "Low alarm".
 * @param {string} key
 */
export function humanize(key) {
  const text = key.replaceAll("_", " ").replace(/\b(ip|dhcp)\b/g, (word) => word.toUpperCase());
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/**
 * How long ago something was. Empty for under 5 s, because the page knows ages no more exactly.
 * @param {number} time
 */
export function ago(time) {
  const seconds = (Date.now() - time) / 1000;
  return seconds < 5 ? "" : `${duration(seconds)} ago`;
}

/**
 * A count in at most three digits, such as "12.3K".
 * @param {number} number
 */
export function count(number) {
  return compact.format(number);
}

/**
 * The local time of day.
 * @param {Date} time
 * @param {boolean} withMillis
 */
export function clock(time, withMillis = false) {
  const millis = withMillis ? `.${String(time.getMilliseconds()).padStart(3, "0")}` : "";
  return time.toTimeString().slice(0, 8) + millis;
}

/**
 * Like JSON.stringify, but it also accepts BigInts.
 * @param {unknown} data
 * @param {number} [indent]
 */
export function json(data, indent) {
  return JSON.stringify(data, (_, value) => (typeof value === "bigint" ? String(value) : value), indent);
}
