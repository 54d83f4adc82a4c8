// The form that makes an entity of a reading in the explorer.

/** @import {Choice} from "./fields.js" */
/** @import {Reading} from "./setup-types.js" */

import { make, setText } from "./dom.js";
import { numberField, selectField, sideBySide, textField, valuesOf } from "./fields.js";
import { announce, openForm } from "./form.js";
import { describeReading, readingText } from "./readings.js";
import { claimId, deviceTable } from "./setup-store.js";
import { store } from "./store.js";

/** Home Assistant's classes that growers meet most, each with its usual unit. */
const CLASSES = [
  ["temperature", "Temperature", "°C"],
  ["humidity", "Air humidity", "%"],
  ["moisture", "Soil moisture", "%"],
  ["carbon_dioxide", "CO2", "ppm"],
  ["illuminance", "Light", "lx"],
  ["conductivity", "Conductivity (EC)", "μS/cm"],
  ["ph", "pH", ""],
  ["pressure", "Pressure", "bar"],
  ["distance", "Level or distance", "cm"],
  ["volume_flow_rate", "Flow", "L/min"],
  ["water", "Water used", "L"],
  ["wind_speed", "Wind speed", "m/s"],
  ["voltage", "Voltage", "V"],
  ["current", "Current", "A"],
  ["power", "Power", "W"],
  ["energy", "Energy used", "kWh"],
  ["frequency", "Frequency", "Hz"],
  ["battery", "Battery", "%"],
];
/** These name a device's own topics. */
const RESERVED_KEYS = ["availability", "result", "event", "action"];

/**
 * @param {string} id The device.
 * @param {string} table Its Modbus table, such as `holding`.
 * @param {Reading} reading
 * @param {number} [likelyScale]
 */
export function openRegisterForm(id, table, reading, likelyScale = 1) {
  const isBit = reading.type === "bit";
  const name = textField("Name", "name", {}, { missing: "Give it a name.", autofocus: true });
  const classChoices = CLASSES.map(([value, text]) => /** @type {Choice} */ ([value, text]));
  const deviceClass = selectField("What it measures", "class", {}, [["", "Something else"], ...classChoices]);
  const scale = numberField("Multiply by", "scale", likelyScale === 1 ? {} : { scale: likelyScale }, {
    placeholder: "1",
    suggestions: ["0.1", "0.01", "0.001"],
    hint: "0.1 turns 215 into 21.5.",
  });
  const unit = textField("Unit", "unit", {});
  const preview = make("p", { class: "advice" });
  const fields = isBit ? [name] : [name, deviceClass, scale, unit];
  let suggestedUnit = "";

  deviceClass.control.addEventListener("input", () => {
    const hasOwnUnit = unit.control.value !== suggestedUnit;
    suggestedUnit = CLASSES.find(([value]) => value === deviceClass.value)?.[2] ?? "";
    if (!hasOwnUnit) unit.control.value = suggestedUnit;
  });

  function showPreview() {
    const scaled = Number((Number(readingText(reading)) * scale.value).toPrecision(12));
    const value = Number.isNaN(scaled) ? readingText(reading) : scaled;
    setText(preview, `It would show ${[value, unit.value].join(" ").trim()}.`);
  }

  function changes() {
    const device = deviceTable(id);
    if (!device) return "The device was removed meanwhile.";
    const entityKeys = store.devices.get(id)?.entities.map(({ key }) => key) ?? [];
    const taken = new Set([...RESERVED_KEYS, ...entityKeys, ...Object.keys(device.register ?? {})]);
    const key = claimId(name.value, `${table}_${reading.address}`, taken);
    const format = isBit ? {} : { type: typeFor(reading, deviceClass.value), order: reading.order };
    const register = { address: reading.address, table, ...format, ...valuesOf(fields) };
    return { devices: { [id]: { ...device, register: { ...device.register, [key]: register } } } };
  }

  const dialog = openForm({
    title: "Make an entity",
    content: [
      make("p", {}, `From ${describeReading(reading)}, which reads ${readingText(reading)}.`),
      name.element,
      !isBit && deviceClass.element,
      !isBit && sideBySide(scale, unit),
      preview,
    ],
    fields,
    changes,
    onSaved: (warnings) => announce(`Added ${name.value}`, warnings),
    submitText: "Add",
  });
  dialog.form.addEventListener("input", showPreview);
  showPreview();
}

/**
 * Above zero a temperature reads the same with or without a sign. Without one it would show 6553 °C in a frost.
 * @param {Reading} reading
 * @param {string | undefined} deviceClass
 */
function typeFor({ type, value }, deviceClass) {
  return deviceClass === "temperature" && type === "u16" && value < 0x8000 ? "i16" : type;
}
