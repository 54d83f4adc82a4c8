// Values, counts and times as text.

/** @import {Entity} from "./types.js" */

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const dayFormat = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short" });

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

/**
 * Starts a message of the gateway with a capital, unless it starts with a name such as `sdm120`.
 * @param {string} text
 */
export function sentence(text) {
  return text.replace(/^[a-z](?=[a-z']*[ ,]|[a-z]*$)/, (letter) => letter.toUpperCase());
}

/**
 * A port as people know it: /dev/ttyUSB0 and a TCP address whole, and a link without its folder.
 * @param {string} port
 */
export function shortPort(port) {
  const isLink = port.startsWith("/dev/serial/") || !/^(\/dev\/|tcp:)/.test(port);
  return isLink ? port.slice(port.lastIndexOf("/") + 1) : port;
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
 * A time that is yet to pass, in at most two units, such as "2 h 5 min".
 * @param {number} seconds
 */
export function timeLeft(seconds) {
  const whole = Math.ceil(seconds);
  const parts = [
    { amount: Math.floor(whole / 86400), unit: "d" },
    { amount: Math.floor(whole / 3600) % 24, unit: "h" },
    { amount: Math.floor(whole / 60) % 60, unit: "min" },
    { amount: whole % 60, unit: "s" },
  ];
  const largest = parts.findIndex(({ amount }) => amount > 0);
  const shown = parts.slice(largest, largest + 2).filter(({ amount }) => amount > 0);
  return shown.map(({ amount, unit }) => `${amount} ${unit}`).join(" ");
}

/**
 * A local time to the minute, such as "14:05", or "Tue 22 Dec 06:00" if it is not today.
 * @param {number} time
 */
export function dayAndTime(time) {
  // A run that ends on the minute must not show the minute before for an error of milliseconds.
  const date = new Date(Math.round(time / 1000) * 1000);
  const minute = clock(date).slice(0, 5);
  if (date.toDateString() === new Date().toDateString()) return minute;
  return `${dayFormat.format(date).replace(",", "")} ${minute}`;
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
