// The gateway's health: the summary at the top of the page, and the list of problems.

/** @import {Health} from "./types.js" */

import { byId, make, setChildren, setText } from "./dom.js";
import { duration } from "./format.js";
import { nameOf, signals } from "./store.js";

/** How many offline devices are listed by name. */
const MAX_OFFLINE_LINKS = 6;

export function showSummary() {
  signals.status.listen((health) => {
    const { broker, devices } = health;
    setText(byId("gateway", HTMLElement), health.id === "bus2mqtt" ? "" : health.id);
    setText(byId("version", HTMLElement), `Version ${health.version}, up ${duration(health.uptime_seconds)}`);
    setChildren(byId("summary", HTMLElement), [
      pill(broker.connected, broker.connected ? "Broker connected" : "Broker not connected", broker.url),
      pill(devices.online === devices.total, devices.total ? `${devices.online} of ${devices.total} online` : "No devices yet"),
    ]);
    setChildren(byId("notices", HTMLElement), notices(health));
  });
}

/**
 * @param {boolean} isGood
 * @param {string} text
 * @param {string} [title]
 */
function pill(isGood, text, title) {
  return make("li", { "data-tone": isGood ? "good" : "warn", title }, make("i", { class: "dot" }), text);
}

/** @param {Health} health */
function notices({ broker, buses, devices, offline, events, problems }) {
  const texts = [...problems];
  if (!broker.connected) {
    const waiting = events.waiting ? ` Events waiting for it: ${events.waiting}.` : "";
    texts.unshift(`The broker ${broker.url} is not connected: ${broker.error ?? "connecting"}.${waiting}`);
  }
  for (const bus of buses) if (bus.error) texts.push(`Bus ${bus.name}: ${bus.error}`);
  if (events.dropped) texts.push(`Events dropped while the broker could not be reached: ${events.dropped}.`);
  const items = texts.map((text) => make("li", {}, text));
  if (offline.length) items.push(offlineNotice(offline, devices.offline));
  return items;
}

/**
 * @param {Health["offline"]} offline
 * @param {number} total How many devices are offline, which can be more than `offline` lists.
 */
function offlineNotice(offline, total) {
  const notice = make("li", {}, "Offline: ");
  const listed = offline.slice(0, MAX_OFFLINE_LINKS);
  for (const [index, { device }] of listed.entries()) {
    if (index > 0) notice.append(", ");
    notice.append(make("a", { href: `#devices/${device}` }, nameOf(device)));
  }
  if (total > listed.length) notice.append(` and ${total - listed.length} more`);
  return notice;
}
