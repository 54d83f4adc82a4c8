// The form for a device that a scan cannot find.

/** @import {Changes, Table} from "./setup-types.js" */

import { make } from "./dom.js";
import { numberField, selectField, sideBySide, textField, valuesOf } from "./fields.js";
import { openForm } from "./form.js";
import { openAdded } from "./found.js";
import {
  PORT_HINT,
  areaField,
  baudField,
  parityField,
  protocolChoices,
  takesTemplate,
  templateField,
} from "./line-fields.js";
import { fetchPorts, fetchTemplates } from "./setup-api.js";
import { claimId, setup, takenIds } from "./setup-store.js";

/** @param {string} [givenPort] */
export async function openAddByHand(givenPort) {
  const [ports, templates] = await Promise.all([fetchPorts().catch(() => []), fetchTemplates()]);
  const suggestions = ports.map(({ port }) => port);
  const start = { port: givenPort, protocol: "modbus" };
  const name = textField("Name", "name", {}, { missing: "Give it a name.", autofocus: true });
  const area = areaField({});
  const port = textField("Port", "port", start, { suggestions, missing: "Say which port it is wired to." });
  const protocol = selectField("Protocol", "protocol", start, protocolChoices());
  const address = numberField("Address", "address", {}, { hint: "From its label, switches or manual. Often 1." });
  const serial = textField(
    "Serial number",
    "serial",
    {},
    { hint: "8 hex digits. Or leave it out: BHM devices appear by themselves." },
  );
  const template = templateField({}, templates);
  const baud = baudField({}, "");
  const parity = parityField({}, "The usual one");
  const line = sideBySide(baud, parity);

  /** The bus that already has the port. */
  function existingBus() {
    const listed = ports.find((it) => port.value && (it.port === port.value || it.path === port.value));
    return listed?.bus ?? Object.keys(setup.buses).find((id) => setup.buses[id].table.port === port.value);
  }

  /** @returns {Table} How the chosen model leaves the factory. */
  const factorySettings = () => templates.find((it) => it.name === template.value)?.line ?? {};

  function update() {
    const bus = existingBus();
    port.setHint(bus ? `It joins the devices of ${bus}, at their speed.` : PORT_HINT);
    line.hidden = bus !== undefined;
    template.element.hidden = !takesTemplate(protocol.value);
    serial.element.hidden = protocol.value !== "bhm";
    address.element.hidden = protocol.value === "bhm";
    const usualBaud = factorySettings().baud ?? setup.protocols.find((it) => it.name === protocol.value)?.baud;
    baud.control.placeholder = String(usualBaud ?? "");
  }

  /** @returns {Changes} */
  function changes() {
    const taken = takenIds();
    // Without a serial number there is no device to name yet. A new bus finds them all, and gets the name.
    const needsTable = protocol.value !== "bhm" || serial.value || existingBus();
    const bus = existingBus() ?? claimId(needsTable ? "line" : name.value, "line", taken);
    const id = claimId(name.value, "device", taken);
    const device = { bus, ...valuesOf([protocol, name, area, address, serial, template]) };
    const devices = needsTable ? { [id]: device } : {};
    if (existingBus()) return { devices };
    const factory = factorySettings();
    const format = {
      baud: baud.value ?? factory.baud,
      parity: parity.value ?? factory.parity,
      stop_bits: factory.stop_bits,
    };
    const given = Object.entries(format).filter(([, value]) => value);
    return { buses: { [bus]: { ...valuesOf([port, protocol]), ...Object.fromEntries(given) } }, devices };
  }

  const dialog = openForm({
    title: "Add a device by hand",
    content: [
      make("p", {}, "For a device that a scan does not find, or that is not wired up yet."),
      sideBySide(name, area),
      port.element,
      sideBySide(protocol, address, serial),
      template.element,
      line,
    ],
    fields: [name, area, port, protocol, address, serial, template, baud, parity],
    changes,
    onSaved: (warnings) => openAdded([name.value], warnings),
    submitText: "Add",
    size: "wide",
  });
  dialog.form.addEventListener("input", update);
  update();
}
