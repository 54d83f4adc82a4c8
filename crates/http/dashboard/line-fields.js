// The fields that several forms about buses and devices share.

/** @import {Choice} from "./fields.js" */
/** @import {Table, Template} from "./setup-types.js" */

import { numberField, selectField, textField } from "./fields.js";
import { knownAreas, setup } from "./setup-store.js";

const BAUD_RATES = ["1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200"];
export const PORT_HINT = "Such as /dev/ttyUSB0, or tcp://192.168.1.50:502 for an adapter on the network.";

/** @param {Table} table */
export function areaField(table) {
  return textField("Area", "area", table, {
    hint: "Optional. Where it is, such as Greenhouse.",
    suggestions: knownAreas(),
  });
}

/**
 * @param {Table} table
 * @param {string} placeholder
 */
export function baudField(table, placeholder) {
  return numberField("Speed (baud)", "baud", table, { placeholder, suggestions: BAUD_RATES });
}

/**
 * @param {Table} table
 * @param {string} emptyText
 */
export function parityField(table, emptyText) {
  return selectField("Parity", "parity", table, [
    ["", emptyText],
    ["none", "None"],
    ["even", "Even"],
    ["odd", "Odd"],
  ]);
}

/** @returns {Choice[]} */
export function protocolChoices() {
  return setup.protocols.map(({ name, summary }) => [name, `${name}: ${summary}`]);
}

/** @param {string} protocol */
export function takesTemplate(protocol) {
  return protocol.startsWith("modbus");
}

/**
 * @param {Table} table
 * @param {Template[]} templates
 * @param {string[]} likely The names of those that may suit the device.
 */
export function templateField(table, templates, likely = []) {
  /** @type {(name: string) => Choice} */
  const choice = (name) => [name, templateTitle(templates, name)];
  const others = templates.map(({ name }) => name).filter((name) => !likely.includes(name));
  const groups = [
    { label: "May suit this device", choices: likely.map(choice) },
    {
      label: likely.length ? "Others" : "Built in",
      choices: others.map(choice).sort((a, b) => a[1].localeCompare(b[1])),
    },
  ];
  const field = selectField("Template", "template", table, [
    ["", "None"],
    ...groups.filter(({ choices }) => choices.length),
  ]);
  const showHint = () => {
    const summary = templates.find(({ name }) => name === field.control.value)?.summary;
    const candidates = likely.map((name) => templateTitle(templates, name)).join(", ");
    const advice = likely.length
      ? `Compare with its label. It may be: ${candidates}.`
      : "Choose its model. If that is not listed, you can explore its registers afterwards.";
    field.setHint(summary ?? advice);
  };
  field.control.addEventListener("change", showHint);
  showHint();
  return field;
}

/**
 * The maker and the model, such as "Eastron SDM120".
 * @param {Template[]} templates
 * @param {string} name
 */
export function templateTitle(templates, name) {
  const template = templates.find((it) => it.name === name);
  return [template?.manufacturer, template?.model].filter(Boolean).join(" ") || name;
}
