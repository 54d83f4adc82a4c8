// The set-up's dialogs. One may open on top of another.

/** @import {Child} from "./dom.js" */

import { byId, focusAgain, focusKey, make } from "./dom.js";

let dialogCount = 0;

/**
 * Opens a dialog, which is removed when it closes. The focus goes to its `autofocus` element, and later
 * back to the button that opened it.
 * @param {string} title
 * @param {Child[]} content
 * @param {string} [size] `wide` or `widest`.
 */
export function openDialog(title, content, size = "") {
  dialogCount += 1;
  const heading = make("h2", { id: `dialog-${dialogCount}` }, title);
  const form = make("form", { novalidate: true }, heading, ...content);
  const dialog = make("dialog", { class: `setup ${size}`, "aria-labelledby": heading.id }, form);
  const opener = focusKey();
  const closing = new AbortController();
  form.addEventListener("submit", (event) => event.preventDefault());
  dialog.addEventListener("close", () => {
    closing.abort();
    dialog.remove();
    if (document.activeElement !== document.body) return;
    // The opener was drawn anew or removed meanwhile, so the browser could not return to it.
    if (focusAgain(opener)) return;
    const below = [...document.querySelectorAll("dialog[open]")].at(-1);
    (below?.querySelector("button") ?? byId("content", HTMLElement)).focus({ preventScroll: true });
  });
  document.body.append(dialog);
  dialog.showModal();
  return { form, closed: closing.signal, close: () => dialog.close() };
}

/**
 * The row of buttons at the foot of a dialog.
 * @param {...Child} buttons
 */
export function buttonRow(...buttons) {
  return make("div", { class: "buttons" }, ...buttons);
}
