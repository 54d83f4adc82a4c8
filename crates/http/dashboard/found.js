// Adding devices, last steps: ticking and naming what a scan has found, and what to do next.

/** @import {Answer, Changes, FoundDevice, ScanResult, Table, Template} from "./setup-types.js" */

import { openControlForm } from "./control-form.js";
import { buttonRow, openDialog } from "./dialog.js";
import { button, make } from "./dom.js";
import { sideBySide, textField } from "./fields.js";
import { openForm, warningList } from "./form.js";
import { humanize, sentence } from "./format.js";
import { areaField, takesTemplate, templateField, templateTitle } from "./line-fields.js";
import { claimId, entryOf, takenIds } from "./setup-store.js";

const listFormat = new Intl.ListFormat("en-GB");

/**
 * @param {Answer & ScanResult} result
 * @param {Template[]} templates
 */
export function openFound({ bus, devices, warnings = [], cancelled }, templates) {
  const rows = devices.map((device) => foundRow(device, bus.table?.protocol, templates));
  const area = areaField({});
  const ticked = () => rows.filter(({ tick }) => tick.checked);
  rows[0].name.control.autofocus = true;

  /** @returns {Changes | string} */
  function changes() {
    if (!ticked().length) return "Tick at least one device.";
    const taken = takenIds().add(bus.name);
    /** @type {Record<string, Table>} */
    const tables = {};
    for (const row of ticked()) {
      const id = claimId(row.displayName(), "device", taken);
      for (const field of row.fields) field.table = `devices/${id}`;
      tables[id] = { ...row.table(), bus: bus.name, area: area.value };
    }
    return bus.exists ? { devices: tables } : { buses: { [bus.name]: bus.table }, devices: tables };
  }

  const count = devices.length === 1 ? "1 device" : `${devices.length} devices`;
  openForm({
    title: `Found ${count}${cancelled ? " before you cancelled" : ""}`,
    content: [
      make("p", {}, "Tick those that you want, and give them the names that Home Assistant should show."),
      make("ul", { class: "found" }, ...rows.map(({ element }) => element)),
      area.element,
      warningList(warnings),
    ],
    fields: [...rows.flatMap(({ fields }) => fields), area],
    changes,
    watched: () => ({ [`bus ${bus.name}`]: entryOf("buses", bus.name)?.table }),
    onSaved: (saveWarnings) =>
      openAdded(
        ticked().map((row) => row.displayName()),
        saveWarnings,
      ),
    submitText: "Add",
    size: "wide",
  });
}

/**
 * @param {FoundDevice} device
 * @param {string | undefined} busProtocol
 * @param {Template[]} templates
 */
function foundRow(device, busProtocol, templates) {
  const tick = make("input", { type: "checkbox", checked: true });
  const suggestedName = device.table.template ? templateTitle(templates, device.table.template) : humanize(device.name);
  const name = textField("Name", "name", {}, { placeholder: suggestedName });
  const isModbus = takesTemplate(device.table.protocol ?? busProtocol ?? "");
  const template = isModbus ? templateField(device.table, templates, device.templates) : undefined;
  const fields = template ? [name, template] : [name];
  const details = sideBySide(...fields);
  tick.addEventListener("change", () => {
    details.hidden = !tick.checked;
  });
  const displayName = () => name.value ?? suggestedName;

  function table() {
    /** @type {Table} */
    const chosen = { ...device.table, name: displayName() };
    if (template) chosen.template = template.value;
    // The scan gives an unknown device one register as a start, which a template makes needless.
    if (template?.value && !device.table.template) delete chosen.register;
    // A BHM device needs its serial number once that is no longer its id.
    chosen.serial ??= /^bhm_([0-9a-f]{8})$/.exec(device.name)?.[1];
    return chosen;
  }

  // The address tells two devices of one model apart. A BHM device's description has its present one.
  const showsAddress = device.table.address !== undefined && !device.table.serial;
  const address = showsAddress ? `, at address ${device.table.address}` : "";
  const title = sentence(device.description) + address;
  const caption = make("label", { class: "check" }, tick, title);
  const element = make("li", {}, make("div", { role: "group", "aria-label": title }, caption, details));
  return { element, tick, name, fields, displayName, table };
}

/**
 * @param {string[]} names
 * @param {string[]} warnings
 */
export function openAdded(names, warnings) {
  const addControl = () => {
    dialog.close();
    openControlForm();
  };
  const showDevices = () => {
    dialog.close();
    location.hash = "#devices";
  };
  const content = [
    make("p", {}, "Home Assistant finds new devices by itself, through the broker."),
    make(
      "p",
      { class: "advice" },
      "A control can now switch a fan, a lamp or a pump for you, by a sensor or by the clock.",
    ),
    warningList(warnings),
    buttonRow(button("Add a control…", addControl), button("Done", showDevices, { class: "primary", autofocus: "" })),
  ];
  const dialog = openDialog(`Added ${listFormat.format(names)}`, content);
}
