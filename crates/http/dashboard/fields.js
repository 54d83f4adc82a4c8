// The fields of the set-up's forms. Each stands for one key of a table, and can show an error.

/** @import {Child} from "./dom.js" */
/** @import {Table} from "./setup-types.js" */

import { make, setChildren, setText } from "./dom.js";
import { sentence } from "./format.js";

/** @typedef {[value: string, text: string]} Choice */
/** @typedef {{label: string, choices: Choice[]}} ChoiceGroup */

/**
 * @typedef {object} FieldOptions
 * @property {string} [hint]
 * @property {string} [missing] The error for an empty field. Without it the field may stay empty.
 * @property {string} [placeholder]
 * @property {string[]} [suggestions]
 * @property {boolean} [autofocus]
 */

let fieldCount = 0;

/** @template {HTMLElement} [Control=HTMLElement] */
export class Field {
  /** The table that it belongs to, such as `devices/meter`, in a form that changes several. */
  table = "";
  #hint = make("small");
  #error = make("p", { class: "failure", role: "alert" });
  #read;
  #missing;

  /**
   * @param {string} label
   * @param {string} key
   * @param {Control} control
   * @param {() => any} read Gives undefined for an empty field, and NaN for what is no number.
   * @param {FieldOptions} options
   */
  constructor(label, key, control, read, { hint = "", missing, autofocus = false }) {
    fieldCount += 1;
    const id = `field-${fieldCount}`;
    this.key = key;
    this.control = control;
    this.#read = read;
    this.#missing = missing;
    this.#hint.id = `${id}-hint`;
    this.#error.id = `${id}-error`;
    this.setHint(hint);
    control.id = id;
    control.autofocus = autofocus;
    control.setAttribute("aria-labelledby", `${id}-label`);
    control.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
    if (missing) control.ariaRequired = "true";
    const caption = make("label", { id: `${id}-label`, for: id }, label);
    this.element = make("div", { class: "field", "data-key": key }, caption, control, this.#error, this.#hint);
    control.addEventListener("input", () => this.setError(""));
  }

  get isShown() {
    return !this.element.closest("[hidden]");
  }

  /** A hidden field has no value. */
  get value() {
    return this.isShown ? this.#read() : undefined;
  }

  /** What is wrong with it, as far as the page can tell. The gateway checks the rest. */
  get mistake() {
    if (Number.isNaN(this.value)) return "Enter a number, such as 28 or 0.5. Write decimals with a point.";
    return this.isShown && this.value === undefined ? this.#missing : undefined;
  }

  /** @param {string} text */
  setHint(text) {
    setText(this.#hint, text);
  }

  /** @param {string} text Empty for none. */
  setError(text) {
    setText(this.#error, sentence(text));
    this.control.ariaInvalid = text ? "true" : null;
  }

  focus() {
    this.element.closest("details")?.setAttribute("open", "");
    (this.control.querySelector("input") ?? this.control).focus();
    this.element.scrollIntoView({ block: "nearest" });
  }
}

/**
 * @param {string} label
 * @param {string} key
 * @param {Table} table
 * @param {FieldOptions} options
 * @param {(text: string) => unknown} parse
 */
export function textField(label, key, table, options = {}, parse = (text) => text) {
  const input = make("input", {
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    placeholder: options.placeholder,
  });
  input.value = [table[key] ?? []].flat().join(", ");
  const read = () => (input.value.trim() ? parse(input.value.trim()) : undefined);
  const field = new Field(label, key, input, read, options);
  if (options.suggestions?.length) {
    const suggestions = options.suggestions.map((value) => make("option", { value }));
    field.element.append(make("datalist", { id: `${input.id}-list` }, ...suggestions));
    input.setAttribute("list", `${input.id}-list`);
  }
  return field;
}

/**
 * It is a text field, because a browser's number field drops a decimal comma and so turns 2,5 into 25.
 * @param {string} label
 * @param {string} key
 * @param {Table} table
 * @param {FieldOptions} options
 */
export function numberField(label, key, table, options = {}) {
  return textField(label, key, table, options, (text) => (Number.isFinite(Number(text)) ? Number(text) : NaN));
}

/**
 * @param {string} label
 * @param {string} key
 * @param {Table} table
 * @param {(Choice | ChoiceGroup)[]} choices
 * @param {FieldOptions} options
 */
export function selectField(label, key, table, choices, options = {}) {
  const select = make("select");
  setChoices(select, choices, String(table[key] ?? ""));
  return new Field(label, key, select, () => select.value || undefined, options);
}

/**
 * Replaces a list's choices. The chosen value stays, even if it is not among them.
 * @param {HTMLSelectElement} select
 * @param {(Choice | ChoiceGroup)[]} choices
 * @param {string} chosen
 */
export function setChoices(select, choices, chosen = select.value) {
  /** @param {Choice} choice */
  const option = ([value, text]) => make("option", { value }, text);
  /** @param {ChoiceGroup} group */
  const group = ({ label, choices }) => make("optgroup", { label }, ...choices.map(option));
  const children = choices.map((choice) => (Array.isArray(choice) ? option(choice) : group(choice)));
  const values = choices
    .flatMap((choice) => (Array.isArray(choice) ? [choice] : choice.choices))
    .map(([value]) => value);
  if (chosen && !values.includes(chosen)) children.push(option([chosen, chosen]));
  setChildren(select, children);
  select.value = chosen;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
}

/**
 * A question whose answers are all in view. None is chosen unless the table has one.
 * @param {string} label
 * @param {string} key
 * @param {unknown} chosen
 * @param {[value: unknown, text: string][]} answers
 * @param {FieldOptions} options
 */
export function radioField(label, key, chosen, answers, options = {}) {
  const inputs = answers.map(([value]) => make("input", { type: "radio", name: key, checked: value === chosen }));
  const labels = answers.map(([, text], index) => make("label", { class: "check" }, inputs[index], text));
  const group = make("div", { class: "answers", role: "radiogroup" }, ...labels);
  const read = () => answers.find((_, index) => inputs[index].checked)?.[0];
  return new Field(label, key, group, read, options);
}

/**
 * @param {string} label
 * @param {string} key
 * @param {string[]} chosen
 * @param {Choice[]} choices
 * @param {FieldOptions} options
 */
export function checksField(label, key, chosen, choices, options = {}) {
  const inputs = choices.map(([value]) => make("input", { type: "checkbox", value, checked: chosen.includes(value) }));
  const labels = choices.map(([, text], index) => make("label", { class: "check" }, inputs[index], text));
  const group = make("div", { class: "answers compact", role: "group" }, ...labels);
  const read = () => {
    const ticked = inputs.filter((input) => input.checked).map((input) => input.value);
    return ticked.length ? ticked : undefined;
  };
  return new Field(label, key, group, read, options);
}

/**
 * Puts fields side by side, where there is room.
 * @param {...Field} fields
 */
export function sideBySide(...fields) {
  return make("div", { class: "side-by-side" }, ...fields.map(({ element }) => element));
}

/**
 * A part of a form that is folded away until it is needed.
 * @param {string} title
 * @param {boolean} open
 * @param {...Child} content
 */
export function folded(title, open, ...content) {
  return make("details", { open }, make("summary", {}, title), make("div", { class: "stack" }, ...content));
}

/**
 * The fields' values by their keys.
 * @param {Field[]} fields
 * @returns {Table}
 */
export function valuesOf(fields) {
  return Object.fromEntries(fields.map((field) => [field.key, field.value]));
}

/**
 * Shows each field's mistake, and moves the focus to the first. Returns whether there was none.
 * @param {Field[]} fields
 */
export function checkFields(fields) {
  for (const field of fields) field.setError(field.mistake ?? "");
  const first = fields.find((field) => field.mistake);
  first?.focus();
  return !first;
}
