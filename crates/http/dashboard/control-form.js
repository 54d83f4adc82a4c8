// The form that adds or changes a control.

/** @import {Choice} from "./fields.js" */
/** @import {Table} from "./setup-types.js" */

import { make, setText } from "./dom.js";
import {
  checksField,
  folded,
  numberField,
  radioField,
  selectField,
  setChoices,
  sideBySide,
  textField,
  valuesOf,
} from "./fields.js";
import { openForm, trackEdits } from "./form.js";
import { humanize } from "./format.js";
import { areaField } from "./line-fields.js";
import {
  DAYS,
  asOnOff,
  describeControl,
  entityChoices,
  isSwitch,
  listDays,
  presentReading,
  ruleName,
  thresholdNote,
  waitingNote,
} from "./rule-words.js";
import { claimId, entryOf, setup, takenIds } from "./setup-store.js";
import { signals } from "./store.js";

/** @param {string} [id] Left out for a new control. */
export function openControlForm(id) {
  const current = () => (id ? entryOf("controls", id)?.table : undefined);
  const table = current() ?? {};
  const name = textField("Name", "name", table, {
    placeholder: id ?? "Such as Fan",
    missing: id ? undefined : "Give it a name.",
    autofocus: true,
  });
  const output = selectField("What it switches", "output", table, [], { missing: "Choose what it switches." });
  const sensor = sensorPart(table);
  const clock = clockPart(table);
  const minOn = textField("Stay on for at least", "min_on", table, { placeholder: "Such as 1min" });
  const minOff = textField("Stay off for at least", "min_off", table, { placeholder: "Such as 5min" });
  const area = areaField(table);
  const summary = make("p", { class: "advice" });
  const fields = [name, output, ...sensor.fields, ...clock.fields, minOn, minOff, area];

  function showChoices() {
    const others = Object.entries(setup.controls).filter(([other]) => other !== id);
    const controlled = others.map(([, entry]) => entry.table.output);
    const outputs = entityChoices((entity, reference) => isSwitch(entity) && !controlled.includes(reference));
    setChoices(output.control, [["", "Choose…"], ...outputs]);
    output.setHint(outputs.length ? "" : "No switch is free. Add a relay board first.");
    const numbers = entityChoices(({ kind, write_only }) => kind === "number" && !write_only);
    setChoices(sensor.choice.control, [["", "None: go by the clock"], ...numbers]);
  }

  function update() {
    sensor.update();
    summary.hidden = !output.value;
    if (output.value) setText(summary, describeControl(valuesOf(fields)));
  }

  function changes() {
    const values = valuesOf(fields);
    if (!values.sensor && !values.during && !values.days && !values.every) {
      clock.element.open = true;
      return "Say when it should be on: choose a sensor, or fill in a time.";
    }
    return { controls: { [id ?? claimId(name.value, "control", takenIds())]: edited(current()) } };
  }

  showChoices();
  update();
  const edited = trackEdits(() => valuesOf(fields));
  const more = folded("More", Boolean(table.min_on || table.min_off), sideBySide(minOn, minOff), area.element);
  const dialog = openForm({
    title: id ? `Edit ${ruleName("controls", id)}` : "Add a control",
    content: [
      make("p", {}, "It runs in the gateway, so it goes on working when Home Assistant is down."),
      sideBySide(name, output),
      sensor.choice.element,
      sensor.element,
      id && make("p", { class: "caution" }, thresholdNote(id, table)),
      clock.element,
      more,
      summary,
    ],
    fields,
    changes,
    watched: current,
    reopen: () => openControlForm(id),
    size: "wide",
  });
  dialog.form.addEventListener("input", update);
  // A device that was added a moment ago may not have said yet what it has.
  signals.described.listen(showChoices, dialog.closed);
  signals.described.listen(update, dialog.closed);
}

/** @param {Table} table */
function sensorPart(table) {
  const choice = selectField("Sensor", "sensor", table, []);
  const side = table.on_below === undefined ? "on_above" : "on_below";
  const direction = selectField("Switch on when it is", "side", { side }, [
    ["on_above", "above"],
    ["on_below", "below"],
  ]);
  const limit = numberField("This value", side, table, { missing: "Enter the value at which it switches on." });
  const hysteresis = numberField("Margin", "hysteresis", table, {
    placeholder: "0",
    hint: "How far it must come back before it goes off.",
  });
  const withoutReading = radioField(
    "If the sensor fails",
    "without_reading",
    asOnOff(table.without_reading),
    [
      ["ON", "Switch on, as for a fan"],
      ["OFF", "Switch off, as for a heater or a pump"],
    ],
    { missing: "Choose which is safer for your plants or animals." },
  );
  const element = make("div", { class: "stack" }, sideBySide(direction, limit, hysteresis), withoutReading.element);

  function update() {
    element.hidden = !choice.value;
    limit.key = direction.control.value;
    choice.setHint(presentReading(choice.value) || waitingNote());
  }
  return { choice, element, update, fields: [choice, limit, hysteresis, withoutReading] };
}

/** @param {Table} table */
function clockPart(table) {
  const timesOptions = {
    placeholder: "Such as 06:00-22:00",
    hint: "By the gateway's clock. Put commas between several.",
  };
  const during = textField("Only between", "during", table, timesOptions, (text) =>
    text.includes(",") ? text.split(/\s*,\s*/) : text,
  );
  const dayChoices = DAYS.map((day) => /** @type {Choice} */ ([day, humanize(day)]));
  const days = checksField("Only on", "days", listDays(table.days), dayChoices, {
    hint: "With none ticked, it runs every day.",
  });
  const every = textField("In pulses, one every", "every", table, { placeholder: "Such as 3h" });
  const pulse = textField("Each pulse lasts", "for", table, { placeholder: "Such as 5min" });
  const isUsed = Boolean(table.during || table.days || table.every);
  const element = folded("By the clock", isUsed, during.element, days.element, sideBySide(every, pulse));
  return { element, fields: [during, days, every, pulse] };
}
