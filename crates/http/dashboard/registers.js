// The registers that another master reads on the buses with `listen_only`.

/** @import {Read, Registers} from "./types.js" */

import { HttpError, fetchRegisters } from "./api.js";
import { byId, make, reorderChildren, setChildren, setText } from "./dom.js";
import { count, duration } from "./format.js";
import { signals, store } from "./store.js";

const tab = byId("registers-tab", HTMLElement);
const list = byId("reads", HTMLElement);
const state = byId("registers-state", HTMLElement);
/** @type {string[]} The buses that only listen. */
let buses = [];
/** @type {Map<string, ReturnType<typeof readRow>>} */
let rows = new Map();
let isViewOpen = false;
/** Counts the refreshes, so that a slow answer does not replace a newer one. */
let lastRefresh = 0;

export function showRegisters() {
  // The status comes every two seconds, which sets the pace of this view too.
  signals.status.listen((health) => {
    buses = health.buses.filter((bus) => bus.listen_only).map((bus) => bus.name);
    tab.hidden = !buses.length;
    refresh();
  });
  signals.busSelected.listen(refresh);
}

/** @param {boolean} isOpen */
export function setRegistersViewOpen(isOpen) {
  isViewOpen = isOpen;
  refresh();
}

async function refresh() {
  if (!isViewOpen || !store.isConnected || document.hidden) return;
  const shown = buses.filter((bus) => !store.selectedBus || bus === store.selectedBus);
  const thisRefresh = ++lastRefresh;
  try {
    const answers = await Promise.all(shown.map(fetchRegisters));
    if (thisRefresh === lastRefresh) draw(shown, answers);
  } catch (error) {
    const cause = error instanceof HttpError ? error.message : "the gateway did not answer";
    setText(state, `Cannot show the registers: ${cause}. Trying again…`);
  }
}

/**
 * @param {string[]} shown
 * @param {Registers[]} answers One for each of those buses.
 */
function draw(shown, answers) {
  const oldRows = rows;
  rows = new Map();
  for (const [index, bus] of shown.entries()) {
    for (const read of answers[index].reads) {
      const key = `${bus}/${read.unit}/${read.table}/${read.address}/${read.count}`;
      const row = oldRows.get(key) ?? readRow(bus, read);
      row.update(read);
      rows.set(key, row);
    }
  }
  reorderChildren(list, [...rows.values()].map(({ element }) => element));

  let note = "";
  if (!shown.length) note = "Only a bus with listen_only shows its registers here.";
  else if (!rows.size) note = "No read has passed by yet. Traffic shows what is on the line.";
  else if (answers.some((answer) => answer.unlisted_requests)) note = "The master makes more reads than can be listed.";
  setText(state, note);
}

/**
 * @param {string} bus
 * @param {Read} first
 */
function readRow(bus, { unit, table, address, count: length }) {
  const range = length === 1 ? `${address}` : `${address} to ${address + length - 1}`;
  const failure = make("span", { class: "badge", "data-tone": "warn" });
  const pace = make("small");
  const feeds = make("p");
  const words = make("dl");
  const title = make("h3", {}, `Unit ${unit} · ${table} ${range}`);
  const element = make("li", {}, make("header", {}, title, failure, pace), feeds, words);
  /** @type {HTMLElement[]} */
  const values = [];

  /** @param {Read} read */
  function update(read) {
    failure.hidden = !read.failure;
    setText(failure, read.failure ?? "");
    setText(pace, `${bus} · ${paceText(read)}`);
    setChildren(feeds, [feedsText(read)]);
    for (const [index, word] of read.words.entries()) {
      if (!values[index]) {
        values[index] = make("dd");
        words.append(make("div", {}, make("dt", {}, String(address + index)), values[index]));
      }
      setText(values[index], String(word));
      values[index].title = `0x${word.toString(16).toUpperCase().padStart(4, "0")}`;
    }
  }
  return { element, update };
}

/** @param {Read} read */
function paceText({ period_seconds: period, requests, replies, age_seconds: age }) {
  const parts = [`${count(replies)} of ${count(requests)} answered`];
  if (period !== null) parts.unshift(`every ${period < 10 ? `${Number(period.toPrecision(2))} s` : duration(period)}`);
  if (age !== null && age >= 5) parts.push(`last ${duration(age)} ago`);
  return parts.join(" · ");
}

/** @param {Read} read */
function feedsText({ device, entities }) {
  if (!device) return make("span", {}, "No device is configured with this address.");
  const link = make("a", { href: `#devices/${device}` }, device);
  if (!entities.length) return make("span", {}, "It covers no register of ", link, ".");
  return make("span", {}, "Feeds ", link, `: ${entities.join(", ")}`);
}
