// One device's card.

/** @import {Device, Entity} from "./types.js" */
/** @import {EntityView} from "./entity.js" */

import { openAction } from "./actions.js";
import { activeWarnings, warningKind } from "./alarms.js";
import { controlBadge, isControl } from "./controls.js";
import { button, make, setText, throttled } from "./dom.js";
import { isPlotted, row, tile } from "./entity.js";
import { canExplore, openExplorer } from "./explorer.js";
import { ago, dayAndTime, humanize, json } from "./format.js";
import { store } from "./store.js";

const AVAILABILITY_TEXTS = { online: "Online", offline: "Offline", unknown: "No reply yet" };

export class Card {
  #device;
  /** The device's description without its values, as JSON. */
  #description = "";
  /** @type {Map<string, EntityView>} */
  #views = new Map();
  #state = make("span", { class: "badge" });
  #lastRead = make("small", { class: "heard" });
  #reason = make("p", { class: "reason" });
  #lastError = make("p", { class: "last-error" });
  #details = make("details");
  updateSoon = throttled(() => this.update());

  /** @param {Device} device */
  constructor(device) {
    this.#device = device;
    this.element = make("article", { class: "card", "data-device": device.name, tabindex: -1 });
    this.describe(device);
  }

  /**
   * Shows a new description. The card is rebuilt only if it differs, so that the user's typing is kept.
   * @param {Device} device
   */
  describe(device) {
    this.#device = device;
    const entities = device.entities.map(({ value, age_seconds, reportedAt, ends_at, ends_in_seconds, endsAt, ...rest }) => rest);
    const description = json({ ...device, entities, availability: "", reason: "", last_error: "" });
    if (description !== this.#description) this.#build();
    this.#description = description;
    this.update();
  }

  update() {
    const device = this.#device;
    const hasAlarm = activeWarnings(device).length > 0;
    this.element.dataset.availability = device.availability;
    this.element.classList.toggle("raised", hasAlarm);
    const { text, tone } = isControl(device) ? controlBadge(device) : availabilityBadge(device);
    this.#state.dataset.tone = store.isConnected ? tone : "";
    setText(this.#state, store.isConnected ? text : "Not known");
    setText(this.#reason, device.reason ?? "");
    setText(this.#lastError, lastErrorText(device));
    const reportedAt = Math.max(0, ...device.entities.map((entity) => entity.reportedAt ?? 0));
    setText(this.#lastRead, reportedAt && device.bus ? `read ${ago(reportedAt) || "just now"}` : "");
    const canCommand = store.isConnected && device.availability !== "offline";
    for (const entity of device.entities) this.#views.get(entity.key)?.update(entity, canCommand);
  }

  /**
   * Adds a point to each plot, and refreshes the ages and countdowns. Call this every second.
   * @param {boolean} isInView
   */
  tick(isInView) {
    const isCurrent = store.isConnected && this.#device.availability === "online";
    for (const { key, value } of this.#device.entities) {
      const plot = this.#views.get(key)?.plot;
      plot?.add(isCurrent && typeof value === "number" ? value : null);
      if (isInView) plot?.draw();
    }
    if (isInView) this.update();
  }

  reveal() {
    this.element.focus({ preventScroll: true });
    this.element.scrollIntoView({ block: "center" });
  }

  #build() {
    const device = this.#device;
    const oldViews = this.#views;
    this.#views = new Map();
    /** @type {(entity: Entity, view: EntityView) => HTMLElement} */
    const register = (entity, view) => {
      this.#views.set(entity.key, view);
      return view.element;
    };
    /** @param {Entity} entity */
    const asRow = (entity) => register(entity, row(device, entity));
    /** @param {Entity} entity */
    const asTile = (entity) => register(entity, tile(device, entity, oldViews.get(entity.key)?.plot));
    const primary = device.entities.filter((entity) => warningKind(device, entity) === "Interlock" || isProminent(entity));
    // A control's status is what its card is looked at for.
    if (isControl(device)) primary.sort((a, b) => Number(b.key === "status") - Number(a.key === "status"));
    const others = device.entities.filter((entity) => !primary.includes(entity));
    const subtitle = [device.area ?? device.bus, device.model ?? device.protocol].filter(Boolean);

    const actions = device.actions.map((action) =>
      button(`${humanize(action.name)}…`, () => openAction(device.name, action), {
        title: action.summary,
        class: action.maintenance ? "maintenance" : "",
      }),
    );
    if (canExplore(device)) actions.unshift(button("Explore…", () => openExplorer(device.name), { title: "Shows its registers live." }));
    this.#details.replaceChildren(
      make("summary", {}, actions.length ? "Details and actions" : "Details"),
      make("div", { class: "rows" }, ...others.map(asRow)),
      facts(device),
      make("div", { class: "actions" }, ...actions),
    );
    this.#details.hidden = isControl(device);
    const title = make("h3", {}, device.display_name ?? device.name);
    this.element.ariaLabel = title.textContent;
    this.element.replaceChildren(
      make("header", {}, title, this.#state, make("p", {}, subtitle.join(" · ")), this.#lastRead),
      this.#reason,
      make("div", { class: "tiles" }, ...primary.filter(isPlotted).map(asTile)),
      make("div", { class: "rows" }, ...primary.filter((entity) => !isPlotted(entity)).map(asRow)),
      this.#lastError,
      this.#details,
    );
  }
}

/** @param {Device} device */
function availabilityBadge({ availability }) {
  return { text: AVAILABILITY_TEXTS[availability], tone: availability === "online" ? "good" : "warn" };
}

/** @param {Device} device */
function lastErrorText({ last_error, entities }) {
  if (!last_error) return "";
  const { command, message, time } = last_error;
  const subject = entities.find(({ key }) => key === command)?.name ?? humanize(command);
  return `Last error, ${dayAndTime(Date.parse(time))} · ${subject}: ${message}`;
}

/**
 * What Home Assistant does not show goes under the details here.
 * @param {Entity} entity
 */
function isProminent({ category, hidden, enabled }) {
  return category === "primary" && !hidden && enabled !== false;
}

/**
 * Lists the model, address and so on, except for what an entity shows already.
 * @param {Device} device
 */
function facts({ name, display_name, manufacturer, model, bus, protocol, address, serial, firmware, entities }) {
  const id = display_name ? name : null;
  const known = Object.entries({ id, manufacturer, model, bus, protocol, address, serial, firmware }).filter(
    ([name, fact]) => fact !== null && !entities.some(({ key }) => key === name),
  );
  const items = known.map(([name, fact]) =>
    make("div", {}, make("dt", {}, humanize(name)), make("dd", {}, String(fact))),
  );
  return make("dl", { class: "facts" }, ...items);
}
