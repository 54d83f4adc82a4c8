// The form that adds or changes an interlock.

/** @import {Choice} from "./fields.js" */
/** @import {Table} from "./setup-types.js" */

import { make, setText } from "./dom.js";
import { numberField, radioField, selectField, setChoices, sideBySide, textField, valuesOf } from "./fields.js";
import { openForm, trackEdits } from "./form.js";
import { humanize } from "./format.js";
import {
  asBoolean,
  asOnOff,
  describeInterlock,
  entityChoices,
  findEntity,
  isSwitch,
  presentReading,
  ruleName,
} from "./rule-words.js";
import { claimId, entryOf, setup } from "./setup-store.js";
import { signals } from "./store.js";

const SOURCE_KINDS = ["binary", "light", "number"];
const OUTPUT_KINDS = ["binary", "light", "number", "choice"];

/** @param {string} [id] Left out for a new interlock. */
export function openInterlockForm(id) {
  const current = () => (id ? entryOf("interlocks", id)?.table : undefined);
  const table = current() ?? {};
  const name = textField("Name", "name", table, {
    placeholder: "Such as Tank is empty",
    missing: id ? undefined : "Give it a name.",
    autofocus: true,
  });
  const source = sourcePart(table);
  const output = outputPart(table);
  const whenOffline = radioField(
    "If what it watches fails or is offline",
    "when_offline",
    asBoolean(table.when_offline),
    [
      [true, "Trip, and hold the output"],
      [false, "Do not trip for that"],
    ],
    { missing: "Choose which is safer for your plants or animals." },
  );
  const summary = make("p", { class: "advice" });
  const fields = [name, ...source.fields, ...output.fields, whenOffline];
  const read = () => valuesOf(fields.filter((field) => field.isShown));

  function showChoices() {
    const sources = entityChoices(({ kind }) => SOURCE_KINDS.includes(kind));
    setChoices(source.choice.control, [["", "Choose…"], ...sources]);
    const outputs = entityChoices(({ kind, writable }) => writable && OUTPUT_KINDS.includes(kind));
    setChoices(output.choice.control, [["", "Choose…"], ...outputs]);
  }

  function update() {
    source.update();
    output.update();
    summary.hidden = !source.choice.value || !output.choice.value;
    if (!summary.hidden) setText(summary, describeInterlock(read()));
  }

  showChoices();
  update();
  const edited = trackEdits(read);
  const newId = () => claimId(name.value, "rule", new Set(Object.keys(setup.interlocks)));
  const dialog = openForm({
    title: id ? `Edit ${ruleName("interlocks", id)}` : "Add an interlock",
    content: [
      make("p", {}, "For emergencies. While it is tripped, it holds an output, and nobody can overrule it."),
      name.element,
      source.choice.element,
      source.element,
      output.choice.element,
      output.element,
      whenOffline.element,
      summary,
    ],
    fields,
    changes: () => ({ interlocks: { [id ?? newId()]: edited(current()) } }),
    watched: current,
    reopen: () => openInterlockForm(id),
    size: "wide",
  });
  dialog.form.addEventListener("input", update);
  signals.described.listen(showChoices, dialog.closed);
}

/** @param {Table} table */
function sourcePart(table) {
  const choice = selectField("What it watches", "when", table, [], { missing: "Choose what it watches." });
  const side = table.below === undefined ? "above" : "below";
  const direction = selectField("Trip when it is", "side", { side }, [
    ["above", "above"],
    ["below", "below"],
  ]);
  const limit = numberField("This value", side, table, { missing: "Enter the value at which it trips." });
  const hysteresis = numberField("Margin", "hysteresis", table, {
    placeholder: "0",
    hint: "How far it must come back before it clears.",
  });
  const element = sideBySide(direction, limit, hysteresis);

  function update() {
    const kind = findEntity(choice.value)?.kind;
    // The kind is not known while a device has yet to register.
    const isNumber = kind ? kind === "number" : Boolean(choice.value) && table[side] !== undefined;
    element.hidden = !isNumber;
    limit.key = direction.control.value;
    choice.setHint(choice.value && !isNumber ? "It trips while this is on." : presentReading(choice.value));
  }
  return { choice, element, update, fields: [choice, limit, hysteresis] };
}

/**
 * The states are chosen from a list, or typed if the output is a number.
 * @param {Table} table
 */
function outputPart(table) {
  const choice = selectField("What it holds", "set", table, [], { missing: "Choose what it holds." });
  const held = findEntity(table.set);
  const states = held && isSwitch(held) ? { to: asOnOff(table.to), release: asOnOff(table.release) } : table;
  const missing = "Say how the output is held.";
  const toState = selectField("Hold it", "to", states, [], { missing });
  const releaseState = selectField("When it clears", "release", states, []);
  const numbers = held?.kind === "number" ? table : {};
  const toNumber = numberField("Hold it at", "to", numbers, { missing });
  const releaseNumber = numberField("When it clears, set it to", "release", numbers, {
    placeholder: "Leave it as it is",
  });
  const lists = sideBySide(toState, releaseState);
  const typed = sideBySide(toNumber, releaseNumber);
  const element = make("div", {}, lists, typed);

  function update() {
    const entity = findEntity(choice.value);
    element.hidden = !choice.value;
    lists.hidden = entity?.kind === "number";
    typed.hidden = !lists.hidden;
    const options = entity?.options ?? ["OFF", "ON"];
    /** @type {(prefix: string) => Choice[]} */
    const choices = (prefix) => options.map((option) => [option, humanize(prefix + option.toLowerCase())]);
    /** @type {(select: HTMLSelectElement) => string} A state of another output is dropped. */
    const kept = ({ value }) => (choice.value === table.set || options.includes(value) ? value : "");
    setChoices(toState.control, [["", "Choose…"], ...choices("")], kept(toState.control));
    const releases = choices(entity?.options ? "set it to " : "switch it ");
    setChoices(releaseState.control, [["", "Leave it as it is"], ...releases], kept(releaseState.control));
  }
  return { choice, element, update, fields: [choice, toState, releaseState, toNumber, releaseNumber] };
}
