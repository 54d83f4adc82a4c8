// Helpers that build the page. They never parse text as HTML, so a device cannot inject any.

const MAX_LOG_ROWS = 300;

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * Creates an element. Attributes that are false or undefined, and empty children, are left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined>} attributes
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined || value === false) continue;
    element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * An element of index.html.
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * @param {string} text
 * @param {() => void} onClick
 * @param {Record<string, string>} attributes
 */
export function button(text, onClick, attributes = {}) {
  const element = make("button", { type: "button", ...attributes }, text);
  element.addEventListener("click", onClick);
  return element;
}

/**
 * Sets a node's text only if it differs, so that the user's selection in it is kept.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Replaces the children only if they differ, so that the focus stays and a screen reader does not
 * repeat an alert.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function setChildren(parent, children) {
  const old = parent.children;
  const isSame = old.length === children.length && children.every((child, index) => child.isEqualNode(old[index]));
  if (isSame) return;
  const focused = parent.contains(document.activeElement) ? focusKey() : undefined;
  parent.replaceChildren(...children);
  focusAgain(focused);
}

/** The `data-focus` of the focused element. It finds that element again after it was drawn anew. */
export function focusKey() {
  return document.activeElement?.getAttribute("data-focus") ?? undefined;
}

/**
 * Returns whether there was such an element to take the focus.
 * @param {string | undefined} key
 */
export function focusAgain(key) {
  const element = key && [...document.querySelectorAll(`[data-focus="${CSS.escape(key)}"]`)].at(-1);
  if (element instanceof HTMLElement) element.focus({ preventScroll: true });
  return document.activeElement === element;
}

/**
 * Makes `children` the children of `parent`, without moving those that are in the right place.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function reorderChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  for (const [index, child] of children.entries()) {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  }
}

/**
 * Adds rows at the top of a log, and removes the oldest if there are too many.
 * @param {Element} log
 * @param {Element[]} rows The oldest first.
 */
export function addToLog(log, rows) {
  log.prepend(...rows.reverse());
  while (log.childElementCount > MAX_LOG_ROWS) log.lastElementChild?.remove();
}

/**
 * Returns a function that runs `work` after a short delay. Further calls within the delay are ignored.
 * @param {() => void} work
 * @param {number} delay In milliseconds.
 */
export function throttled(work, delay = 30) {
  let isScheduled = false;
  return () => {
    if (isScheduled) return;
    isScheduled = true;
    setTimeout(() => {
      isScheduled = false;
      work();
    }, delay);
  };
}
