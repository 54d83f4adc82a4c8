// Switches, buttons and fields. Each shows what the device confirmed, never what was asked for.

/** @import {Entity} from "./types.js" */
/** @import {EntityView} from "./entity.js" */

import { sendCommand } from "./api.js";
import { button, make } from "./dom.js";
import { humanize } from "./format.js";
import { nameOf } from "./store.js";
import { dismissToasts, toast } from "./toast.js";

/** @typedef {(value: string) => Promise<boolean>} Send Sends a value, and says whether the device confirmed it. */
/** @typedef {{parts: HTMLElement[], show: (entity: Entity) => void}} Widget */

/**
 * @param {string} device
 * @param {Entity} entity
 * @returns {EntityView}
 */
export function widget(device, entity) {
  const element = make("fieldset", { class: "widget" });
  const title = `${entity.name} of ${nameOf(device)}`;
  const subject = `${device}/${entity.key}`;
  let pending = 0;

  /** @type {Send} */
  async function send(value) {
    pending += 1;
    element.ariaBusy = "true";
    const result = await sendCommand("PUT", `${device}/entities/${entity.key}`, JSON.stringify({ value }));
    pending -= 1;
    element.ariaBusy = String(pending > 0);
    // An earlier error is out of date now, whatever the result.
    dismissToasts(subject);
    if (!result.ok) {
      toast(`${title}: ${result.message}`, "bad", subject);
    } else if (entity.write_only || entity.kind === "button" || entity.kind === "scene") {
      // These have no state in which the user could see that it worked.
      toast(`${title}: done`, "good");
    }
    return result.ok;
  }

  const { parts, show } = widgetFor(title, send, entity);
  element.append(...parts);
  return {
    element,
    update(current, canCommand) {
      element.disabled = !canCommand;
      show(current);
    },
  };
}

/**
 * @param {string} title
 * @param {Send} send
 * @param {Entity} entity
 * @returns {Widget}
 */
function widgetFor(title, send, entity) {
  switch (entity.kind) {
    case "binary":
    case "light":
      return entity.write_only ? onAndOff(title, send) : toggle(title, send);
    case "button":
      return { parts: sendButtons(title, send, { Press: "PRESS" }), show() {} };
    case "scene":
      return { parts: sendButtons(title, send, { Start: "ON", End: "OFF" }), show() {} };
    default:
      return editor(title, send, entity);
  }
}

/**
 * @param {string} title
 * @param {Send} send
 * @param {Record<string, string>} values The value to send, by the button's text.
 */
function sendButtons(title, send, values) {
  return Object.entries(values).map(([text, value]) =>
    button(text, () => send(value), { "aria-label": `${text}: ${title}` }),
  );
}

/**
 * For a switch that can only be set, and has no state to show.
 * @param {string} title
 * @param {Send} send
 * @returns {Widget}
 */
function onAndOff(title, send) {
  const buttons = sendButtons(title, send, { On: "ON", Off: "OFF" });
  return { parts: [make("span", { class: "either", title: "It can only be set" }, ...buttons)], show() {} };
}

/**
 * A switch. While the output's state is not known, an On and an Off button take its place.
 * @param {string} title
 * @param {Send} send
 * @returns {Widget}
 */
function toggle(title, send) {
  const flip = () => send(switchButton.ariaChecked === "true" ? "OFF" : "ON");
  /** @type {HTMLButtonElement} */
  const switchButton = button("", flip, { role: "switch", "aria-label": title });
  const onOffButtons = make("span", { class: "either", title: "Its state is not known" });
  onOffButtons.append(...sendButtons(title, send, { On: "ON", Off: "OFF" }));
  return {
    parts: [switchButton, onOffButtons],
    show({ value }) {
      const hadFocus = onOffButtons.contains(document.activeElement);
      switchButton.ariaChecked = String(value === true);
      onOffButtons.hidden = typeof value === "boolean";
      switchButton.hidden = !onOffButtons.hidden;
      if (hadFocus && onOffButtons.hidden) switchButton.focus();
    },
  };
}

/**
 * A field or a list. It sends only on Enter or Set, so that stepping through a list switches nothing.
 * @param {string} title
 * @param {Send} send
 * @param {Entity} entity
 * @returns {Widget}
 */
function editor(title, send, entity) {
  const field = fieldFor(entity);
  field.ariaLabel = title;
  // This button is visible while the field holds an edit that was not sent.
  const submit = make("button", { class: "primary", "aria-label": `Set ${title}`, hidden: true }, "Set");
  const form = make("form", { novalidate: true }, field, entity.unit && make("small", {}, entity.unit), submit);
  const emptyText = entity.write_only ? "Choose…" : "not known";
  let confirmed = "";
  const revert = () => {
    if (document.activeElement === submit) field.focus();
    submit.hidden = true;
    field.value = confirmed;
  };
  field.addEventListener("input", () => {
    submit.hidden = false;
  });
  form.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") revert();
  });
  // Safari does not focus a clicked button, so the click would count as leaving the form.
  submit.addEventListener("mousedown", (event) => event.preventDefault());
  form.addEventListener("focusout", ({ relatedTarget }) => {
    const staysInForm = relatedTarget instanceof Node && form.contains(relatedTarget);
    if (!staysInForm) revert();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (submit.hidden) return;
    await send(field.value);
    revert();
  });
  return {
    parts: [form],
    show({ value }) {
      confirmed = String(value ?? "");
      // A list must be able to show a value that is not one of its options.
      if (field instanceof HTMLSelectElement && ![...field.options].some((option) => option.value === confirmed)) {
        field.append(make("option", { value: confirmed, disabled: true, hidden: true }, confirmed || emptyText));
      }
      if (submit.hidden && field.value !== confirmed) field.value = confirmed;
    },
  };
}

/** @param {Entity} entity */
function fieldFor({ kind, options = [], min, max, step, max_length, write_only }) {
  if (kind === "choice") {
    return make("select", {}, ...options.map((value) => make("option", { value }, humanize(value))));
  }
  const limits = kind === "number" ? { type: "number", min, max, step: step ?? "any" } : { maxlength: max_length };
  return make("input", { type: "text", placeholder: write_only ? "Set to…" : "–", autocomplete: "off", ...limits });
}
