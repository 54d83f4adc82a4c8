// Alarms and tripped interlocks, in a banner that stays in view and in the page's title.

/** @import {Device, Entity} from "./types.js" */

import { byId, make, setChildren, throttled } from "./dom.js";
import { nameOf, signals, store } from "./store.js";

/**
 * Whether an entity is an alarm, an interlock, or neither.
 * @param {Device} device
 * @param {Entity} entity
 * @returns {"Alarm" | "Interlock" | undefined}
 */
export function warningKind(device, entity) {
  const { key, kind } = entity;
  if (kind !== "binary") return undefined;
  if (device.name === "bridge" && key.startsWith("interlock_") && entity.class === "problem") return "Interlock";
  return key === "alarm" || key.endsWith("_alarm") ? "Alarm" : undefined;
}

/**
 * A device's alarms and interlocks that are on.
 * @param {Device} device
 */
export function activeWarnings(device) {
  return device.entities.filter((entity) => entity.value === true && warningKind(device, entity));
}

export function showAlarms() {
  const banner = byId("alarms", HTMLElement);
  let title = document.title;
  const render = throttled(() => {
    const lines = [...store.devices.values()].flatMap(bannerLines).sort((a, b) => a.kind.localeCompare(b.kind));
    setChildren(banner, lines.map(({ kind, device, text }) => {
      const link = make("a", { href: `#devices/${device}` }, text);
      return make("p", { "data-kind": kind }, make("strong", {}, kind), link);
    }));
    document.title = lines.length ? `⚠ ${lines[0].kind} · ${title}` : title;
  });
  signals.described.listen(render);
  signals.availability.listen(render);
  signals.value.listen(({ device, entity }) => {
    if (warningKind(device, entity)) render();
  });
  signals.status.listen(({ id }) => {
    const newTitle = id === "bus2mqtt" ? id : `${id} · bus2mqtt`;
    if (title !== newTitle) render();
    title = newTitle;
  });
}

/** @param {Device} device */
function bannerLines(device) {
  const entities = activeWarnings(device);
  if (device.name === "bridge") {
    const rules = entities.map(({ name }) => name.replace(/^Interlock: /, ""));
    return rules.map((text) => ({ kind: "Interlock", device: device.name, text }));
  }
  if (!entities.length) return [];
  // The entity named "Alarm" only sums up the others, and the line starts with that word anyway.
  const names = entities.filter(({ name }) => name !== "Alarm").map(({ name }) => name);
  const which = names.length ? `: ${names.join(", ")}` : "";
  const offlineNote = device.availability === "online" ? "" : " (last known state; the device is offline)";
  return [{ kind: "Alarm", device: device.name, text: `${nameOf(device.name)}${which}${offlineNote}` }];
}
