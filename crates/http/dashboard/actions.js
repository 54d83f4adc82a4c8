// The dialog that runs an action. Its fields are built from the action's description.

/** @import {Action, Argument, Progress, Result} from "./types.js" */

import { sendCommand } from "./api.js";
import { button, byId, make } from "./dom.js";
import { humanize, json } from "./format.js";
import { nameOf, signals } from "./store.js";
import { toast } from "./toast.js";

const MAX_IMAGE_BYTES = 16 * 1024 * 1024;
const dialog = byId("action", HTMLDialogElement);
/** @type {Map<unknown, (progress: Progress) => void>} Each running call's progress display, by command id. */
const running = new Map();

signals.progress.listen((progress) => running.get(progress.id)?.(progress));
// A closed dialog is emptied, because an action's result may be a secret.
dialog.addEventListener("close", () => {
  if (!dialog.open) dialog.replaceChildren();
});

/**
 * @param {string} device
 * @param {Action} action
 */
export function openAction(device, action) {
  const title = `${humanize(action.name)} on ${nameOf(device)}`;
  const image = make("input", { type: "file", required: true });
  const confirm = make("input", { type: "checkbox", required: action.maintenance });
  const warning = "This is a maintenance action. I want to go ahead.";
  const confirmation = make("label", { class: "check caution" }, confirm, warning);
  confirmation.hidden = !action.maintenance;
  const fields = action.arguments.map((argument) => ({ argument, input: inputFor(argument) }));
  const outcome = make("div", { class: "outcome", role: "status" });
  const form = make(
    "form",
    {},
    make("h2", { id: "action-title" }, title),
    make("p", {}, action.summary),
    action.takes_image && make("label", { class: "field" }, "Firmware image", image),
    ...fields.map(({ argument, input }) => labelled(argument, input)),
    confirmation,
    outcome,
    make(
      "div",
      { class: "buttons" },
      button("Close", () => dialog.close()),
      make("button", { class: action.maintenance ? "primary danger" : "primary" }, "Run"),
    ),
  );

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    const id = `page-${Math.random().toString(36).slice(2)}`;
    /** @type {Record<string, string>} */
    const values = {};
    for (const { argument, input } of fields) {
      if (input.value) values[argument.name] = input.value;
    }
    values.confirm = String(confirm.checked);
    values.id = id;
    form.ariaBusy = "true";
    running.set(id, showProgress(outcome));
    const result = await call(device, action, values, image.files?.[0]);
    running.delete(id);
    form.ariaBusy = "false";
    confirm.checked = false;
    // Some actions count as maintenance only with certain arguments.
    if (result.error === "forbidden") confirmation.hidden = false;
    outcome.replaceChildren(
      result.ok ? make("p", { class: "success" }, "Done.") : make("p", { class: "failure" }, result.message),
      result.data === undefined ? "" : make("pre", { tabindex: 0 }, json(result.data, 2)),
    );
    // The user may have closed the dialog while the action ran.
    if (!form.isConnected) toast(`${title}: ${result.message ?? "done"}`, result.ok ? "good" : "bad");
  });
  dialog.replaceChildren(form);
  dialog.showModal();
}

/**
 * @param {string} device
 * @param {Action} action
 * @param {Record<string, string>} values
 * @param {File | undefined} image
 * @returns {Promise<Result>}
 */
async function call(device, action, values, image) {
  if (!image) return sendCommand("POST", `${device}/actions/${action.name}`, JSON.stringify(values));
  if (image.size > MAX_IMAGE_BYTES) return { ok: false, message: "the file is over the limit of 16 MiB" };
  return sendCommand("PUT", `${device}/firmware?${new URLSearchParams(values)}`, image);
}

/**
 * Puts a progress bar into `place`, and returns the function that updates it.
 * @param {HTMLElement} place
 * @returns {(progress: Progress) => void}
 */
function showProgress(place) {
  const text = make("span", {}, "Working…");
  const bar = make("progress");
  place.replaceChildren(make("label", { class: "field" }, text, bar));
  return ({ step, done, total }) => {
    text.textContent = humanize(step);
    bar.value = total ? done / total : 0;
  };
}

/** @param {Argument} argument */
function inputFor({ kind, required, options }) {
  const choices = kind === "bool" ? ["true", "false"] : options;
  if (!choices) return make("input", { type: "text", required, autocomplete: "off", spellcheck: "false" });
  return make("select", { required }, ...["", ...choices].map((value) => make("option", { value }, value)));
}

/**
 * @param {Argument} argument
 * @param {HTMLInputElement | HTMLSelectElement} input
 */
function labelled({ name, summary, kind, required, min, max }, input) {
  /** @type {Partial<Record<Argument["kind"], string>>} */
  const hints = { integer: `${min} to ${max}`, integers: `${min} to ${max}, with commas`, bytes: "hex, as 41 42" };
  if (input instanceof HTMLInputElement) input.placeholder = hints[kind] ?? "";
  const label = make("span", {}, humanize(name), !required && make("small", {}, " (optional)"));
  return make("label", { class: "field" }, label, input, make("small", {}, summary));
}
