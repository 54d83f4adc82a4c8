// Saves a device's own registers as a template file.

/** @import {Table} from "./setup-types.js" */

import { make } from "./dom.js";
import { isTable } from "./form.js";
import { deviceTable } from "./setup-store.js";
import { nameOf } from "./store.js";

/** The keys of a device that belong to its model, and that a template takes too. */
const MODEL_KEYS = ["pause", "timeout", "settle", "max_gap", "max_read", "whole_reads", "write_function"];
const DOWNLOAD_TIMEOUT_MS = 60000;

/** @param {string} id */
export function downloadTemplate(id) {
  const fileName = `${id}.toml`;
  const url = URL.createObjectURL(new Blob([templateText(id, fileName)], { type: "application/toml" }));
  make("a", { href: url, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(url), DOWNLOAD_TIMEOUT_MS);
}

/**
 * @param {string} id
 * @param {string} fileName
 */
function templateText(id, fileName) {
  const device = deviceTable(id) ?? {};
  const modelKeys = Object.fromEntries(MODEL_KEYS.map((key) => [key, device[key]]));
  const lines = [
    "# A template for bus2mqtt. Put it beside the configuration, and write this in a [device] table:",
    `# template = "${fileName}"`,
    ...assignments({ model: nameOf(id), ...modelKeys }),
  ];
  for (const [key, register] of Object.entries(device.register ?? {})) {
    const { name = register.name, icon = register.icon } = device.entity?.[key] ?? {};
    lines.push("", `[register.${tomlKey(key)}]`, ...assignments({ ...register, name, icon }));
  }
  return `${lines.join("\n")}\n`;
}

/** @param {Table} table */
function assignments(table) {
  const given = Object.entries(table).filter(([, value]) => value !== undefined);
  return given.map(([key, value]) => `${tomlKey(key)} = ${tomlValue(value)}`);
}

/** @param {string} key */
function tomlKey(key) {
  return /^[\w-]+$/.test(key) ? key : tomlValue(key);
}

/**
 * @param {unknown} value
 * @returns {string}
 */
function tomlValue(value) {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(", ")}]`;
  if (isTable(value)) return `{ ${assignments(value).join(", ")} }`;
  // TOML's escapes are JSON's, except that it also wants one for DEL.
  return typeof value === "string" ? JSON.stringify(value).replaceAll("\x7f", "\\u007F") : String(value);
}
