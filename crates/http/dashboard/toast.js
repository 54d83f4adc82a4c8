// Pop-up messages that show a command's result.

import { button, byId, make } from "./dom.js";

const MAX_TOASTS = 4;

/**
 * @param {string} text
 * @param {"good" | "bad"} tone
 * @param {string} [subject] What it is about, for `dismissToasts`.
 */
export function toast(text, tone, subject) {
  const toasts = byId("toasts", HTMLElement);
  const element = make("p", { "data-tone": tone, "data-subject": subject }, make("i", { class: "dot" }), make("span", {}, text));
  element.append(button("×", () => element.remove(), { class: "link", "aria-label": "Dismiss" }));
  toasts.append(element);
  while (toasts.childElementCount > MAX_TOASTS) toasts.firstElementChild?.remove();
  setTimeout(() => element.remove(), tone === "bad" ? 15000 : 3000);
}

/** @param {string} subject */
export function dismissToasts(subject) {
  for (const element of document.querySelectorAll(`#toasts [data-subject="${CSS.escape(subject)}"]`)) element.remove();
}
