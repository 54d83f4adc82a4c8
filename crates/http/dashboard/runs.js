// Timed runs: the dialog that starts one, and the countdown to its end.

/** @import {Entity} from "./types.js" */
/** @import {EntityView} from "./entity.js" */

import { sendCommand } from "./api.js";
import { button, byId, make, setText } from "./dom.js";
import { dayAndTime, timeLeft } from "./format.js";
import { nameOf, store } from "./store.js";
import { toast } from "./toast.js";

const PRESETS = ["1 min", "5 min", "15 min", "1 h"];
/** An OFF takes a moment to be confirmed. A run counts as overdue only after this long. */
const OVERDUE_AFTER_SECONDS = 5;
const dialog = byId("action", HTMLDialogElement);

/**
 * @param {string} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
export function runButton(device, entity) {
  const element = button("Run for…", () => openRunDialog(device, entity), {
    class: "link run-for",
    "aria-label": `Run for a time: ${entity.name} of ${nameOf(device)}`,
  });
  // A setting, such as whether to use DHCP, is not something to run.
  element.hidden = entity.category === "config";
  return {
    element,
    update(_, canCommand) {
      element.disabled = !canCommand;
    },
  };
}

/**
 * Says when the output goes off. It is hidden while there is no timed run.
 * @returns {EntityView}
 */
export function countdown() {
  const wait = make("span");
  const time = make("span");
  const element = make("p", { class: "countdown", role: "timer" }, wait, " ", time);
  return {
    element,
    update({ endsAt }) {
      // Without the gateway, the page cannot know whether the run goes on.
      element.hidden = endsAt === undefined || !store.isConnected;
      if (endsAt === undefined) return;
      const seconds = (endsAt - Date.now()) / 1000;
      const isOverdue = seconds < -OVERDUE_AFTER_SECONDS;
      element.classList.toggle("overdue", isOverdue);
      if (seconds > 0) setText(wait, `Off in ${timeLeft(seconds)},`);
      else setText(wait, isOverdue ? "Was due off" : "Going off");
      setText(time, `at ${dayAndTime(endsAt)}`);
    },
  };
}

/**
 * @param {string} device
 * @param {Entity} entity
 */
function openRunDialog(device, entity) {
  const title = `${entity.name} of ${nameOf(device)}`;
  // The field takes the focus, so that a second Enter does not start a preset.
  const amount = make("input", { type: "number", min: 0, step: "any", required: true, autofocus: true });
  amount.ariaLabel = "Another time";
  const units = ["seconds", "minutes", "hours"].map((unit) => make("option", { selected: unit === "minutes" }, unit));
  const unit = make("select", { "aria-label": "Unit" }, ...units);
  const presets = PRESETS.map((duration) => button(duration, () => start(duration)));
  const failure = make("p", { class: "failure", role: "alert" });
  const form = make(
    "form",
    {},
    make("h2", { id: "action-title" }, `Run ${title}`),
    make("p", {}, "The gateway switches it on, and off again after this time, even if you close this page."),
    make("div", { class: "presets", role: "group", "aria-label": "Run for" }, ...presets),
    make("div", { class: "field" }, "Another time", make("div", { class: "amount" }, amount, unit)),
    failure,
    make(
      "div",
      { class: "buttons" },
      button("Close", () => dialog.close()),
      make("button", { class: "primary" }, "Start"),
    ),
  );

  /** @param {string} duration */
  async function start(duration) {
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    setText(failure, "");
    const command = JSON.stringify({ value: "ON", for: duration });
    const result = await sendCommand("PUT", `${device}/entities/${entity.key}`, command);
    form.ariaBusy = "false";
    // The user may have closed the dialog meanwhile, and opened it for something else.
    if (!form.isConnected) {
      if (!result.ok) toast(`${title}: ${result.message}`, "bad");
    } else if (result.ok) {
      dialog.close();
    } else {
      setText(failure, result.message ?? "");
    }
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    start(`${amount.valueAsNumber} ${unit.value}`);
  });
  dialog.replaceChildren(form);
  dialog.showModal();
}
