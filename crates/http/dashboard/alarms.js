// Alarms and tripped interlocks, in a banner that stays in view and in the page's title.

/** @import {Device, Entity} from "./types.js" */

import { batched, byId, make, setChildren } from "./dom.js";
import { signals, store } from "./store.js";

/**
 * @param {Device} device
 * @param {Entity} entity
 * @returns {"Alarm" | "Interlock" | undefined}
 */
export function warningOf(device, entity) {
  const { key, kind } = entity;
  if (kind !== "binary") return undefined;
  if (device.name === "bridge" && key.startsWith("interlock_") && entity.class === "problem") return "Interlock";
  return key === "alarm" || key.endsWith("_alarm") ? "Alarm" : undefined;
}

/**
 * Its alarms or interlocks that are on.
 * @param {Device} device
 */
export function raised(device) {
  return device.entities.filter((entity) => entity.value === true && warningOf(device, entity));
}

export function showAlarms() {
  const banner = byId("alarms", HTMLElement);
  let title = document.title;
  const render = batched(() => {
    const lines = [...store.devices.values()].flatMap(linesOf).sort((a, b) => a.kind.localeCompare(b.kind));
    setChildren(banner, lines.map(({ kind, device, text }) => {
      const link = make("a", { href: `#devices/${device}` }, text);
      return make("p", { "data-kind": kind }, make("strong", {}, kind), link);
    }));
    document.title = lines.length ? `⚠ ${lines[0].kind} · ${title}` : title;
  });
  signals.described.listen(render);
  signals.availability.listen(render);
  signals.value.listen(({ device, entity }) => warningOf(device, entity) && render());
  signals.status.listen(({ id }) => {
    const named = id === "bus2mqtt" ? id : `${id} · bus2mqtt`;
    if (title !== named) render();
    title = named;
  });
}

/** @param {Device} device */
function linesOf(device) {
  const entities = raised(device);
  if (device.name === "bridge") {
    const rules = entities.map(({ name }) => name.replace(/^Interlock: /, ""));
    return rules.map((text) => ({ kind: "Interlock", device: device.name, text }));
  }
  if (!entities.length) return [];
  // Beside the alarms that it sums up, a plain "Alarm" says nothing new.
  const names = entities.filter(({ name }) => name !== "Alarm").map(({ name }) => name);
  const which = names.length ? `: ${names.join(", ")}` : "";
  const doubt = device.availability === "online" ? "" : " (when last heard; it is offline)";
  return [{ kind: "Alarm", device: device.name, text: `${device.name}${which}${doubt}` }];
}
