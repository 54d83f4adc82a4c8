// The explorer: it reads a range of a Modbus device's registers again and again, to find out what they hold.

/** @import {Choice} from "./fields.js" */
/** @import {Reading} from "./setup-types.js" */
/** @import {Device} from "./types.js" */

import { EXPLORER_ID, sendCommand } from "./api.js";
import { buttonRow, openDialog } from "./dialog.js";
import { button, make, setChildren, setText } from "./dom.js";
import { checkFields, numberField, selectField, sideBySide, valuesOf } from "./fields.js";
import { clock, sentence } from "./format.js";
import { ReadingGrid, scaleToMatch } from "./readings.js";
import { openRegisterForm } from "./register-form.js";
import { canEditDevice, deviceTable, readOnlyFile } from "./setup-store.js";
import { nameOf, signals } from "./store.js";
import { downloadTemplate } from "./template-file.js";

const READ_EVERY_MS = 1000;
const RETRY_MS = 5000;
/** Long enough to type the next digit of an address. */
const TYPING_MS = 400;
/** @type {Choice[]} */
const TABLES = [
  ["holding", "Holding (function 03)"],
  ["input", "Input (function 04)"],
  ["coil", "Coils (function 01)"],
  ["discrete", "Discrete inputs (function 02)"],
];

/** @param {Device} device */
export function canExplore({ protocol, actions }) {
  return protocol.startsWith("modbus") && actions.some(({ name }) => name === "read_registers");
}

/** @param {string} id */
export function openExplorer(id) {
  const start = startingRange(id);
  const table = selectField("Kind of register", "table", start, TABLES);
  const address = numberField("From address", "address", start, { missing: "Enter an address, such as 0." });
  const count = numberField("How many", "count", start, { missing: "Enter how many to read." });
  const range = [table, address, count];
  const sought = numberField("Look for a value", "sought", {}, { placeholder: "Such as 231.4", autofocus: true });
  const state = make("p", { class: "live", "data-tone": "" });
  const failure = make("p", { class: "caution", role: "alert" });
  const made = make("p", { class: "made" });
  const download = button("Save as a template", () => downloadTemplate(id), { class: "aside" });
  const grid = new ReadingGrid(pick);
  let timer = 0;
  /** Counts the changes of the range, so that the answer to an earlier one is dropped. */
  let rangeNumber = 0;

  /** @param {Reading} reading */
  function pick(reading) {
    if (canEditDevice(id))
      return openRegisterForm(id, table.value, reading, scaleToMatch(reading, sought.control.value));
    const file = readOnlyFile(id);
    setText(
      made,
      file ? `This device is in ${file}, so add its registers there.` : "Turn the set-up on to make entities here.",
    );
  }

  /** @param {number} delay */
  function readAfter(delay) {
    clearTimeout(timer);
    timer = setTimeout(read, delay);
  }

  async function read() {
    // The line is shared with the polls, so nothing is read for a page that nobody looks at.
    if (dialog.closed.aborted || document.hidden || range.some((field) => field.mistake)) return;
    const askedFor = rangeNumber;
    const request = JSON.stringify({ ...valuesOf(range), id: EXPLORER_ID });
    const result = await sendCommand("POST", `${id}/actions/read_registers`, request);
    if (askedFor !== rangeNumber) return;
    grid.show(result.ok ? readingsOf(result.data) : []);
    grid.highlight(sought.control.value);
    state.dataset.tone = result.ok ? "good" : "";
    setText(state, result.ok ? `Live, read at ${clock(new Date())}` : "");
    const advice = result.error === "invalid" ? "" : " Try fewer registers, another address or another kind.";
    setText(failure, result.ok ? "" : `${sentence(result.message ?? "").replace(/\.?$/, ".")}${advice}`);
    readAfter(result.ok ? READ_EVERY_MS : RETRY_MS);
  }

  function changeRange() {
    rangeNumber += 1;
    grid.show([]);
    setText(state, "");
    setText(failure, "");
    readAfter(TYPING_MS);
  }

  function showMade() {
    const registers = Object.entries(deviceTable(id)?.register ?? {});
    download.disabled = !registers.length;
    const badges = registers.map(([key, { name }]) =>
      make("span", { class: "badge", "data-tone": "good" }, name ?? key),
    );
    setChildren(made, badges.length ? [make("span", {}, "Entities made of its registers:"), ...badges] : []);
  }

  const content = [
    make(
      "p",
      {},
      "A device keeps its values in numbered registers, which can be read in several ways. Find the number that its display shows, and click it to make an entity. This only reads.",
    ),
    sideBySide(table, address, count, sought),
    state,
    failure,
    grid.element,
    made,
    buttonRow(
      download,
      button("Close", () => dialog.close()),
    ),
  ];
  const dialog = openDialog(`Explore ${nameOf(id)}`, content, "widest");
  for (const { control } of range) {
    control.addEventListener("input", changeRange);
    control.addEventListener("change", () => checkFields(range));
  }
  sought.control.addEventListener("input", () => grid.highlight(sought.control.value));
  document.addEventListener("visibilitychange", () => readAfter(0), { signal: dialog.closed });
  signals.setup.listen(showMade, dialog.closed);
  showMade();
  read();
}

/**
 * Starts where the device is known to answer, if it has a register.
 * @param {string} id
 */
function startingRange(id) {
  const [register = {}] = Object.values(deviceTable(id)?.register ?? {});
  return { table: register.table ?? "holding", address: [register.address ?? 0].flat()[0], count: 8 };
}

/**
 * @param {any} data What `read_registers` returns. Coils and discrete inputs have only `values`.
 * @returns {Reading[]}
 */
function readingsOf({ readings, address, values }) {
  return (
    readings ??
    values.map((/** @type {number} */ value, /** @type {number} */ index) => ({
      address: address + index,
      type: "bit",
      value,
    }))
  );
}
