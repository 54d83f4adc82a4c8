// The Set-up view: the buses with their devices, the controls and the interlocks.

/** @import {Child} from "./dom.js" */
/** @import {Section} from "./setup-types.js" */

import { openControlForm } from "./control-form.js";
import { openBusForm, openDeviceForm } from "./device-form.js";
import { button, byId, make, setChildren, setText, throttled } from "./dom.js";
import { openEntities } from "./entity-form.js";
import { canExplore, openExplorer } from "./explorer.js";
import { shortPort } from "./format.js";
import { openInterlockForm } from "./interlock-form.js";
import { openRemove } from "./remove.js";
import { describeControl, describeInterlock, ruleName, thresholdNote } from "./rule-words.js";
import { openAddDevices } from "./scan.js";
import { deviceTable, devicesOn, entryOf, protocolOf, readOnlyFile, refreshSetup, setup } from "./setup-store.js";
import { nameOf, signals, store } from "./store.js";
import { howToTurnOn } from "./welcome.js";

const view = byId("setup-view", HTMLElement);
const TONES = { online: "good", offline: "warn", unknown: "" };

export function showSetup() {
  for (const opener of document.querySelectorAll("[data-add-devices]"))
    opener.addEventListener("click", () => openAddDevices());
  byId("add-control", HTMLElement).addEventListener("click", () => openControlForm());
  byId("add-interlock", HTMLElement).addEventListener("click", () => openInterlockForm());
  byId("setup-off", HTMLElement).append(make("h2", {}, "Set-up in the browser is turned off"), ...howToTurnOn());
  const renderSoon = throttled(render);
  signals.setup.listen(render);
  signals.described.listen(renderSoon);
  signals.availability.listen(renderSoon);
  signals.value.listen(({ entity }) => {
    if (entity.key === "threshold") renderSoon();
  });
}

/** @param {boolean} isOpen */
export function setSetupViewOpen(isOpen) {
  if (!isOpen) return;
  render();
  if (store.isConnected) refreshSetup();
}

function render() {
  if (view.hidden) return;
  byId("setup-off", HTMLElement).hidden = setup.access !== "off";
  byId("setup-on", HTMLElement).hidden = setup.access !== "on";
  const problem = byId("setup-problem", HTMLElement);
  problem.hidden = !setup.problem;
  setText(problem, setup.problem ?? "");
  const buses = Object.keys(setup.buses).map(busBox);
  const noBuses = make(
    "ul",
    { class: "items" },
    none("No devices yet. Add devices, and the gateway looks for them on your adapter."),
  );
  setChildren(byId("setup-buses", HTMLElement), buses.length ? buses : [noBuses]);
  showRules("controls", "None yet. A control switches a fan, a lamp or a pump by a sensor or by the clock.");
  showRules(
    "interlocks",
    "None yet. An interlock holds an output in an emergency, such as a pump off while its tank is empty.",
  );
  setText(
    byId("setup-file", HTMLElement),
    `What you set up here is kept in ${fileName(setup.setup_file)}, in the gateway's state folder.`,
  );
}

/** @param {string} id */
function busBox(id) {
  const { table, read_only, file } = setup.buses[id];
  const facts = [shortPort(String(table.port)), table.baud && `${table.baud} baud`];
  const title = `the bus ${id}`;
  const buttons = read_only
    ? [readOnlyBadge(file)]
    : [rowButton("Edit", title, `buses/${id}`, () => openBusForm(id)), removeButton("buses", id, title)];
  const head = row(`buses/${id}`, [`Bus ${id}`], facts, buttons);
  head.classList.add("head");
  const devices = devicesOn(id).map(deviceRow);
  return make(
    "ul",
    { class: "items", "aria-label": `Bus ${id}` },
    head,
    ...devices,
    !devices.length && none("No device has appeared on it yet."),
  );
}

/** @param {string} id */
function deviceRow(id) {
  const table = deviceTable(id) ?? {};
  const device = store.devices.get(id);
  const name = table.name ?? nameOf(id);
  const address = device?.address ?? table.address;
  const facts = [
    table.area,
    device?.model ?? protocolOf(id),
    address !== undefined && `address ${address}`,
    name !== id && id,
  ];
  const availability = device?.availability ?? "unknown";
  const dot = make("i", {
    class: "dot",
    role: "img",
    "aria-label": availability,
    title: availability,
    "data-tone": TONES[availability],
  });
  const path = `devices/${id}`;
  const explore = device && canExplore(device) && rowButton("Explore", name, path, () => openExplorer(id));
  const file = readOnlyFile(id);
  if (file) return row(path, [dot, name], facts, [explore, readOnlyBadge(file)]);
  const entities = rowButton("Entities", name, path, () => openEntities(id));
  const edit = rowButton("Edit", name, path, () => openDeviceForm(id));
  return row(path, [dot, name], facts, [
    explore,
    entities,
    edit,
    entryOf("devices", id) && removeButton("devices", id, name),
  ]);
}

/**
 * @param {"controls" | "interlocks"} section
 * @param {string} emptyText
 */
function showRules(section, emptyText) {
  const describe = section === "controls" ? describeControl : describeInterlock;
  const openForm = section === "controls" ? openControlForm : openInterlockForm;
  const rows = Object.entries(setup[section]).map(([id, { table, read_only, file }]) => {
    const name = ruleName(section, id);
    const path = `${section}/${id}`;
    const buttons = read_only
      ? [readOnlyBadge(file)]
      : [rowButton("Edit", name, path, () => openForm(id)), removeButton(section, id, name)];
    return row(path, [name], [describe(table), section === "controls" && thresholdNote(id, table)], buttons);
  });
  setChildren(byId(`setup-${section}`, HTMLElement), rows.length ? rows : [none(emptyText)]);
}

/**
 * @param {string} path Such as `devices/meter`.
 * @param {Child[]} title
 * @param {unknown[]} facts Empty ones are left out.
 * @param {Child[]} buttons
 */
function row(path, title, facts, buttons) {
  const text = make("div", {}, make("strong", {}, ...title), make("small", {}, facts.filter(Boolean).join(" · ")));
  return make("li", { "data-table": path }, text, make("div", { class: "choices" }, ...buttons));
}

/**
 * @param {string} verb
 * @param {string} name
 * @param {string} path
 * @param {() => void} onClick
 */
function rowButton(verb, name, path, onClick) {
  return button(`${verb}…`, onClick, { "aria-label": `${verb}: ${name}`, "data-focus": `${verb}/${path}` });
}

/**
 * @param {Section} section
 * @param {string} id
 * @param {string} name
 */
function removeButton(section, id, name) {
  return rowButton("Remove", name, `${section}/${id}`, () => openRemove(section, id));
}

/** @param {string} file */
function readOnlyBadge(file) {
  return make(
    "span",
    { class: "badge", "data-tone": "", title: `To change it, edit ${file}` },
    `Read-only: in ${fileName(file)}`,
  );
}

/** @param {string} path */
function fileName(path) {
  return path.split("/").at(-1);
}

/** @param {string} text */
function none(text) {
  return make("li", { class: "none" }, text);
}
