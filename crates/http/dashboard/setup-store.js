// The page's copy of the set-up, and what the forms ask of it.

/** @import {Entry, Section, Setup, Table} from "./setup-types.js" */
/** @import {Device} from "./types.js" */

import { HttpError } from "./api.js";
import { fetchSetup } from "./setup-api.js";
import { signals, store } from "./store.js";

const RETRY_MS = 3000;
/** The shortest limit on a name is a bus's 48 characters. This leaves room for a number. */
const MAX_ID_LENGTH = 40;
/** With these protocols, devices appear without a table, and the bus's own device is none of them. */
const SELF_REGISTERING = ["bhm", "bps"];

/** @type {Setup & {access: "unknown" | "off" | "on"}} */
export const setup = { access: "unknown", ...emptySetup() };
let latestRefresh = Promise.resolve();

function emptySetup() {
  const sections = { buses: {}, devices: {}, controls: {}, interlocks: {} };
  return { revision: "", setup_file: "", config_file: "", problem: null, protocols: [], ...sections };
}

export function followSetup() {
  signals.connection.listen(() => {
    if (store.isConnected) refreshSetup();
  });
  signals.revision.listen(refreshSetup);
}

/** Fetches the set-up. Requests go one after the other, so that an old answer never replaces a newer one. */
export function refreshSetup() {
  latestRefresh = latestRefresh.then(async () => {
    try {
      Object.assign(setup, emptySetup(), await fetchSetup(), { access: "on" });
    } catch (error) {
      const isOff = error instanceof HttpError && error.status === 403;
      if (!isOff) {
        if (store.isConnected) setTimeout(refreshSetup, RETRY_MS);
        return;
      }
      Object.assign(setup, emptySetup(), { access: "off" });
    }
    signals.setup.send();
  });
  return latestRefresh;
}

/**
 * @param {Section} section
 * @param {string} id
 * @returns {Entry | undefined}
 */
export function entryOf(section, id) {
  return Object.hasOwn(setup[section], id) ? setup[section][id] : undefined;
}

/**
 * A device's table. One that runs without a table gets the keys that a table for it needs.
 * @param {string} id
 * @returns {Table | undefined}
 */
export function deviceTable(id) {
  const entry = entryOf("devices", id);
  if (entry) return entry.table;
  const device = store.devices.get(id);
  if (!device?.bus || isBusItself(device)) return undefined;
  // A BHM device is known by the serial number in its id, and its address may change.
  const address = device.protocol === "bhm" ? undefined : (device.address ?? undefined);
  return { bus: device.bus, protocol: device.protocol, address };
}

/**
 * The user's file, if that holds the device. The dashboard cannot change it then.
 * @param {string} id
 */
export function readOnlyFile(id) {
  const entry = entryOf("devices", id) ?? entryOf("buses", id);
  return entry?.read_only ? entry.file : undefined;
}

/** @param {string} id */
export function canEditDevice(id) {
  return setup.access === "on" && deviceTable(id) !== undefined && !readOnlyFile(id);
}

/**
 * The ids of a bus's devices, with or without a table.
 * @param {string} bus
 */
export function devicesOn(bus) {
  const ids = new Set([...Object.keys(setup.devices), ...store.devices.keys()]);
  return [...ids].filter((id) => busOf(id) === bus).sort();
}

/**
 * @param {string} id A device.
 * @returns {string | undefined}
 */
export function busOf(id) {
  const table = deviceTable(id);
  return (
    table &&
    String(table.bus ?? id)
      .trim()
      .toLowerCase()
  );
}

/**
 * @param {string} id A device.
 * @returns {string}
 */
export function protocolOf(id) {
  return deviceTable(id)?.protocol ?? entryOf("buses", busOf(id) ?? "")?.table.protocol ?? "";
}

/** @param {string} protocol */
export function registersItself(protocol) {
  return SELF_REGISTERING.includes(protocol);
}

/** @param {Device} device */
function isBusItself({ name, bus, protocol }) {
  return name === bus && registersItself(protocol);
}

/** The ids that a new bus, device or control cannot have. */
export function takenIds() {
  const sections = [setup.buses, setup.devices, setup.controls];
  return new Set(["bridge", ...store.devices.keys(), ...sections.flatMap(Object.keys)]);
}

/**
 * Makes an id such as `south_fan` from a name for people, and adds it to `taken`.
 * @param {string} name
 * @param {string} fallback For a name with no Latin letter or digit.
 * @param {Set<string>} taken
 */
export function claimId(name, fallback, taken) {
  const unaccented = name.toLowerCase().replaceAll("ß", "ss").normalize("NFKD").replace(/\p{M}/gu, "");
  const words = unaccented.slice(0, MAX_ID_LENGTH).match(/[a-z0-9]+/g);
  const stem = words?.join("_") ?? fallback;
  let id = stem;
  for (let number = 2; taken.has(id); number += 1) id = `${stem}_${number}`;
  taken.add(id);
  return id;
}

/** The areas that are in use. */
export function knownAreas() {
  return [...new Set([...store.devices.values()].flatMap(({ area }) => area ?? []))].sort();
}
