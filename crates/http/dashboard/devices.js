// The grid of device cards: searching, sorting and paging them, and keeping them up to date.

/** @import {Device} from "./types.js" */

import { fetchDevices } from "./api.js";
import { Card } from "./card.js";
import { isControl } from "./controls.js";
import { byId, reorderChildren, throttled } from "./dom.js";
import { selectBus, signals, store, updateAges } from "./store.js";

/** A gateway may have thousands of devices, and a phone cannot draw them all. */
const CARDS_PER_PAGE = 48;
const AGE_REFRESH_MS = 2000;

const grid = byId("cards", HTMLElement);
const search = byId("search", HTMLInputElement);
const more = byId("more", HTMLButtonElement);
/** @type {Map<string, Card>} */
const cards = new Map();
/** @type {Set<Element>} The cards that are on the screen or near it. */
const inView = new Set();
let limit = CARDS_PER_PAGE;

const visibilityObserver = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting) inView.add(target);
      else inView.delete(target);
    }
  },
  { rootMargin: "400px" },
);

// The grid's rows are 4 pixels high, and each card spans as many as it needs. That leaves no holes
// between cards of different heights.
const heightObserver = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target instanceof HTMLElement) target.style.gridRowEnd = `span ${Math.ceil(target.offsetHeight / 4) + 4}`;
  }
});

export function showDevices() {
  const renderSoon = throttled(render);
  const showFirstPage = () => {
    limit = CARDS_PER_PAGE;
    render();
  };
  search.addEventListener("input", showFirstPage);
  signals.busSelected.listen(showFirstPage);
  more.addEventListener("click", () => {
    const firstNew = limit;
    limit += CARDS_PER_PAGE;
    render();
    /** @type {HTMLElement | undefined} */ (grid.children[firstNew])?.focus();
  });
  signals.described.listen((name) => {
    const device = store.devices.get(name);
    const card = cards.get(name);
    if (device) {
      card?.describe(device);
    } else if (card) {
      visibilityObserver.unobserve(card.element);
      heightObserver.unobserve(card.element);
      inView.delete(card.element);
      cards.delete(name);
    }
    renderSoon();
  });
  signals.availability.listen(({ name }) => {
    cards.get(name)?.update();
    if (search.value) renderSoon();
  });
  signals.lastError.listen(({ name }) => cards.get(name)?.update());
  signals.value.listen(({ device }) => cards.get(device.name)?.updateSoon());
  signals.connection.listen(() => {
    for (const card of cards.values()) card.update();
    renderSoon();
  });
  setInterval(() => {
    for (const card of cards.values()) card.tick(inView.has(card.element));
  }, 1000);
  keepAgesFresh();
}

/**
 * Scrolls to a device's card. If a filter hides the card, the filter is cleared. If the card is on a
 * later page, it is searched for.
 * @param {string} name
 */
export function revealDevice(name) {
  if (!cards.get(name)?.element.isConnected) {
    search.value = "";
    selectBus("");
  }
  if (!cards.get(name)?.element.isConnected) {
    search.value = name;
    render();
  }
  requestAnimationFrame(() => cards.get(name)?.reveal());
}

function render() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const matching = [...store.devices.values()].filter((device) => matches(device, words)).sort(byName);
  reorderChildren(grid, matching.slice(0, limit).map((device) => cardOf(device).element));
  more.hidden = matching.length <= limit;
  more.textContent = `Show more (${matching.length - limit} left)`;
  const empty = byId("no-devices", HTMLElement);
  empty.hidden = matching.length > 0;
  empty.textContent = store.devices.size || store.isConnected ? "No device matches." : "Connecting…";
}

/**
 * @param {Device} device
 * @param {string[]} words
 */
function matches({ name, display_name, area, bus, protocol, model, availability, entities }, words) {
  if (store.selectedBus && bus !== store.selectedBus) return false;
  if (!words.length) return true;
  const entityNames = entities.map((entity) => entity.name);
  const text = [name, display_name, area, bus, protocol, model, availability, ...entityNames].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}

const collator = new Intl.Collator("en", { numeric: true });

/**
 * Sorts by group, and then by name. Alarms do not change the order, so that no card moves just
 * as the user taps it.
 * @param {Device} a
 * @param {Device} b
 */
function byName(a, b) {
  return groupOf(a) - groupOf(b) || collator.compare(a.display_name ?? a.name, b.display_name ?? b.name);
}

/**
 * The devices on the buses come first, then the controls, and last the gateway's own device.
 * @param {Device} device
 */
function groupOf(device) {
  if (device.bus) return 0;
  return isControl(device) ? 1 : 2;
}

/** @param {Device} device */
function cardOf(device) {
  let card = cards.get(device.name);
  if (!card) {
    card = new Card(device);
    cards.set(device.name, card);
    visibilityObserver.observe(card.element);
    heightObserver.observe(card.element);
  }
  return card;
}

/** Keeps fetching the ages of the values that are on the screen. */
async function keepAgesFresh() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, AGE_REFRESH_MS));
    const names = [...cards].filter(([, card]) => inView.has(card.element)).map(([name]) => name);
    if (!store.isConnected || document.hidden || !names.length) continue;
    // A failure is ignored here, because the event stream reports a lost connection.
    const devices = await fetchDevices(names).catch(() => []);
    for (const device of devices) updateAges(device);
  }
}
