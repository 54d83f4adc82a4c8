// The explorer's table: a row for each address, and a column for each way to read it.

/** @import {Reading} from "./setup-types.js" */

import { button, make, setText } from "./dom.js";

/** @type {Record<string, string>} */
const TYPE_TITLES = {
  bit: "State",
  u16: "Whole",
  i16: "Signed",
  f32: "Decimal, 2 registers",
  u32: "Whole, 2 registers",
  i32: "Signed, 2 registers",
  f64: "Decimal, 4 registers",
  u64: "Whole, 4 registers",
  i64: "Signed, 4 registers",
};
const ORDERS = ["abcd", "cdab", "badc", "dcba"];
const SCALES = [1, 0.1, 0.01, 0.001];
/** A live value moves, so a reading matches if it is within this share of what the user typed. */
const TOLERANCE = 0.01;
/** @type {Record<string, [rows: number, columns: number]>} */
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

export class ReadingGrid {
  #matches = make("div", { class: "choices matches", role: "group", "aria-label": "Matches" });
  #table = make("table", { "aria-label": "Readings. The arrow keys move between them" });
  #scroller = make("div", { class: "readings", hidden: true }, this.#table);
  element = make("div", { class: "stack" }, this.#matches, this.#scroller);
  /** @type {Map<string, Reading>} */
  #readings = new Map();
  /** @type {Map<string, HTMLButtonElement>} */
  #cells = new Map();
  /** @type {(HTMLButtonElement | undefined)[][]} */
  #rows = [];
  #onPick;

  /** @param {(reading: Reading) => void} onPick */
  constructor(onPick) {
    this.#onPick = onPick;
    this.#table.addEventListener("keydown", (event) => this.#moveFocus(event));
  }

  /**
   * The cells are kept from one read to the next, so that the focus stays and a click is not lost.
   * @param {Reading[]} readings
   */
  show(readings) {
    this.#readings = new Map(readings.map((reading) => [cellKey(reading), reading]));
    this.#scroller.hidden = !readings.length;
    if (!readings.length) this.#cells.clear();
    if (!readings.length) this.#matches.replaceChildren();
    if ([...this.#readings.keys()].some((key) => !this.#cells.has(key))) this.#build(readings);
    for (const [key, cell] of this.#cells) {
      const reading = this.#readings.get(key);
      setText(cell, reading ? readingText(reading) : "–");
      cell.classList.toggle("unlikely", !reading || isUnlikely(reading));
    }
  }

  /**
   * Marks the readings that could be this value, and offers the likeliest above the table.
   * @param {string} sought
   */
  highlight(sought) {
    const matching = [...this.#readings].filter(([, reading]) => scaleToMatch(reading, sought) !== undefined);
    const keys = matching.map(([key]) => key);
    for (const [key, cell] of this.#cells) cell.classList.toggle("match", keys.includes(key));
    const offered = matching.slice(0, 4);
    const signature = `${sought} ${offered.map(([key]) => key)}`;
    if (this.#matches.dataset.signature === signature && this.#matches.hasChildNodes()) return;
    this.#matches.dataset.signature = signature;
    const buttons = offered.map(([key, reading]) =>
      button(`Use ${describeReading(reading)}`, () => this.#pick(key), { class: "chip" }),
    );
    const noMatch =
      sought.trim() && this.#readings.size ? [make("small", {}, "No reading in this range is near that value.")] : [];
    this.#matches.replaceChildren(...(buttons.length ? buttons : noMatch));
  }

  /** @param {string} key */
  #pick(key) {
    const reading = this.#readings.get(key);
    if (reading) this.#onPick(reading);
  }

  /** @param {Reading[]} readings */
  #build(readings) {
    const addresses = [...new Set(readings.map(({ address }) => address))].sort((a, b) => a - b);
    const types = Object.keys(TYPE_TITLES).filter((type) => readings.some((reading) => reading.type === type));
    /** @param {string} type */
    const ordersOf = (type) =>
      readings.some((reading) => reading.type === type && reading.order) ? ORDERS : [undefined];
    const columns = types.flatMap((type) => ordersOf(type).map((order) => ({ type, order })));
    /** @type {(type: string, address: number) => boolean} A value of several registers must end within the range. */
    const fits = (type, address) =>
      address + Math.max(1, Number(type.slice(1)) / 16 || 1) <= addresses[0] + addresses.length;

    this.#cells.clear();
    this.#rows = addresses.map((address) =>
      columns.map((column) =>
        fits(column.type, address) ? this.#newCell({ ...column, address, value: 0 }) : undefined,
      ),
    );
    const typeHeads = types.map((type) =>
      make("th", { scope: "colgroup", colspan: ordersOf(type).length }, TYPE_TITLES[type]),
    );
    const orderHeads = columns.map(({ type, order }) =>
      make("th", { scope: "col" }, type === "bit" ? "" : [type, order].join(" ").trim()),
    );
    const rows = this.#rows.map((cells, index) =>
      make(
        "tr",
        {},
        make("th", { scope: "row" }, String(addresses[index])),
        ...cells.map((cell) => make("td", {}, cell)),
      ),
    );
    const head = make(
      "thead",
      {},
      make("tr", {}, make("th", { rowspan: 2 }, "Address"), ...typeHeads),
      make("tr", {}, ...orderHeads),
    );
    this.#table.replaceChildren(head, make("tbody", {}, ...rows));
    this.#rows[0][0]?.setAttribute("tabindex", "0");
  }

  /** @param {Reading} place */
  #newCell(place) {
    const key = cellKey(place);
    const cell = button("", () => this.#pick(key), {
      tabindex: "-1",
      title: `Use ${describeReading(place)}`,
      "data-reading": key,
    });
    this.#cells.set(key, cell);
    return cell;
  }

  /**
   * The table is one stop for Tab, and the arrow keys move within it.
   * @param {KeyboardEvent} event
   */
  #moveFocus(event) {
    const cell = event.target;
    if (!(event.key in ARROWS) || !(cell instanceof HTMLButtonElement)) return;
    event.preventDefault();
    const [down, right] = ARROWS[event.key];
    const row = this.#rows.findIndex((cells) => cells.includes(cell));
    const next = this.#rows[row + down]?.[this.#rows[row].indexOf(cell) + right];
    if (!next) return;
    for (const other of this.#cells.values()) other.tabIndex = other === next ? 0 : -1;
    next.focus();
  }
}

/** @param {Reading} reading */
function cellKey({ address, type, order }) {
  return [address, type, order].join(" ").trim();
}

/** @param {Reading} reading */
export function describeReading({ address, type, order }) {
  return type === "bit" ? `address ${address}` : `address ${address} as ${[type, order].join(" ").trim()}`;
}

/** @param {Reading} reading */
export function readingText(reading) {
  const { type, value } = reading;
  if (type === "bit") return value ? "On" : "Off";
  if (!type.startsWith("f") || value === 0) return String(value);
  return isUnlikely(reading) ? Number(value).toExponential(1) : String(Number(Number(value).toPrecision(6)));
}

/**
 * Words that are read in the wrong way mostly give huge or tiny numbers.
 * @param {Reading} reading
 */
function isUnlikely({ type, value }) {
  const size = Math.abs(Number(value));
  return type !== "bit" && (size < 1e-3 || size >= 1e7);
}

/**
 * The scale at which a reading is about the value that the user typed, if there is one.
 * @param {Reading} reading
 * @param {string} typed
 */
export function scaleToMatch({ type, value }, typed) {
  const sought = Number(typed.replace(",", "."));
  if (!sought || type === "bit") return undefined;
  const scales = type.startsWith("f") ? [1] : SCALES;
  return scales.find((scale) => Math.abs(Number(value) * scale - sought) <= Math.abs(sought) * TOLERANCE);
}
