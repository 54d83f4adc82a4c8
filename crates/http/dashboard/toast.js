// Pop-up messages that show a command's result.

import { button, byId, make } from "./dom.js";

const MAX_TOASTS = 4;

/**
 * @param {string} text
 * @param {"good" | "bad"} tone
 */
export function toast(text, tone) {
  const toasts = byId("toasts", HTMLElement);
  const element = make("p", { "data-tone": tone }, make("i", { class: "dot" }), make("span", {}, text));
  element.append(button("×", () => element.remove(), { class: "link", "aria-label": "Dismiss" }));
  toasts.append(element);
  while (toasts.childElementCount > MAX_TOASTS) toasts.firstElementChild?.remove();
  setTimeout(() => element.remove(), tone === "bad" ? 15000 : 3000);
}
