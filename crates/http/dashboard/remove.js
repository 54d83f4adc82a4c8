// Removing something from the set-up. The user is asked first, and told what goes with it.

/** @import {Changes, Section, Table} from "./setup-types.js" */

import { buttonRow, openDialog } from "./dialog.js";
import { button, make } from "./dom.js";
import { announce, openForm } from "./form.js";
import { referencesOf, ruleName } from "./rule-words.js";
import { busOf, deviceTable, devicesOn, entryOf, protocolOf, registersItself, setup } from "./setup-store.js";
import { nameOf } from "./store.js";

/** @typedef {[section: Section, id: string]} Item */

const KINDS = { buses: "bus", devices: "device", controls: "control", interlocks: "interlock" };
const CONSEQUENCES = {
  buses: "Its devices leave Home Assistant too, and the port is closed.",
  devices: "It leaves Home Assistant too. The device itself is not changed.",
  controls: "If it has its output on, that is switched off.",
  interlocks: "Its output is no longer protected, and stays as it is.",
};

/**
 * @param {Section} section
 * @param {string} id
 */
export function openRemove(section, id) {
  const comesBack = section === "devices" && registersItself(protocolOf(id)) && !busGoesWith(id);
  const note = comesBack ? " Unplug it too, or it may appear again by itself." : "";
  confirmRemoval({
    name: titleOf([section, id]),
    consequence: CONSEQUENCES[section] + note,
    subject: () => entryOf(section, id)?.table,
    dependants: () => dependantsOf(section, id),
    change: () => ({ [section]: { [id]: null } }),
  });
}

/**
 * Removes an entity that the device's own `register` table makes.
 * @param {string} id
 * @param {string} key
 * @param {string} name
 */
export function openRemoveRegister(id, key, name) {
  function change() {
    const table = structuredClone(deviceTable(id) ?? {});
    for (const part of ["register", "entity"]) {
      delete table[part]?.[key];
      if (!Object.keys(table[part] ?? {}).length) delete table[part];
    }
    return { devices: { [id]: table } };
  }
  confirmRemoval({
    name,
    consequence: CONSEQUENCES.devices,
    subject: () => deviceTable(id)?.register?.[key],
    dependants: () => rulesNaming([`${id}/${key}`]),
    change,
  });
}

/**
 * @param {object} removal
 * @param {string} removal.name
 * @param {string} removal.consequence
 * @param {() => Table | undefined} removal.subject The table that is removed.
 * @param {() => Item[]} removal.dependants What cannot stay without it.
 * @param {() => Changes} removal.change Removes the subject alone.
 */
function confirmRemoval(removal) {
  const { name, subject, dependants } = removal;
  const blockers = dependants().filter((item) => entryOf(...item)?.read_only);
  if (blockers.length) return explainBlockers(name, blockers);

  function changes() {
    const all = removal.change();
    for (const [section, id] of dependants()) all[section] = { ...all[section], [id]: null };
    return all;
  }

  function watched() {
    const others = dependants().map((item) => [`${KINDS[item[0]]} ${item[1]}`, entryOf(...item)?.table]);
    return subject() && { ...subject(), ...Object.fromEntries(others) };
  }

  openForm({
    title: `Remove ${name}?`,
    content: [
      make("p", {}, removal.consequence),
      dependants().length > 0 && itemList("These go with it:", dependants()),
    ],
    fields: [],
    changes,
    watched,
    reopen: () => confirmRemoval(removal),
    onSaved: (warnings) => announce(`Removed ${name}`, warnings),
    submitText: "Remove",
    isDangerous: true,
  });
}

/**
 * @param {string} name
 * @param {Item[]} blockers
 */
function explainBlockers(name, blockers) {
  const list = itemList(`First take these out of ${entryOf(...blockers[0])?.file}, since they need it:`, blockers);
  const dialog = openDialog(`${name} cannot be removed yet`, [list, buttonRow(button("Close", () => dialog.close()))]);
}

/**
 * @param {Section} section
 * @param {string} id
 * @returns {Item[]}
 */
function dependantsOf(section, id) {
  if (section === "interlocks") return [];
  if (section === "buses") {
    const devices = devicesOn(id);
    const withTable = devices.filter((device) => entryOf("devices", device));
    return [...withTable.map((device) => /** @type {Item} */ (["devices", device])), ...rulesNaming([id, ...devices])];
  }
  const bus = section === "devices" && busGoesWith(id);
  return bus ? [...rulesNaming([id, bus]), ["buses", bus]] : rulesNaming([id]);
}

/**
 * The bus that would be left empty without this device, unless it is in the user's file.
 * @param {string} id
 */
function busGoesWith(id) {
  const bus = busOf(id) ?? "";
  const isLast = devicesOn(bus).every((device) => device === id);
  return isLast && entryOf("buses", bus)?.read_only === false ? bus : undefined;
}

/**
 * The rules that name any of these, and the rules that name those in turn.
 * @param {string[]} targets Each is a device, or `device/entity`.
 */
function rulesNaming(targets) {
  const gone = new Set(targets);
  /** @type {Item[]} */
  const rules = [];
  // A set's loop also visits what is added to it meanwhile.
  for (const target of gone) {
    for (const section of /** @type {const} */ (["controls", "interlocks"])) {
      for (const [id, { table }] of Object.entries(setup[section])) {
        const ownName = section === "controls" ? id : `bridge/interlock_${id}`;
        const namesTarget = referencesOf(table).some((it) => it === target || it.startsWith(`${target}/`));
        if (!namesTarget || gone.has(ownName)) continue;
        gone.add(ownName);
        rules.push([section, id]);
      }
    }
  }
  return rules;
}

/** @param {Item} item */
function titleOf([section, id]) {
  if (section === "buses") return id;
  return section === "devices" ? nameOf(id) : ruleName(section, id);
}

/**
 * @param {string} heading
 * @param {Item[]} items
 */
function itemList(heading, items) {
  const lines = items.map((item) => make("li", {}, `The ${KINDS[item[0]]} `, make("strong", {}, titleOf(item))));
  return make("div", { class: "caution" }, heading, make("ul", { class: "bullets" }, ...lines));
}
