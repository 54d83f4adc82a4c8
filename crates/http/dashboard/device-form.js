// The forms that change a device or a bus.

import { make } from "./dom.js";
import { numberField, sideBySide, textField, valuesOf } from "./fields.js";
import { openForm, trackEdits } from "./form.js";
import { PORT_HINT, areaField, baudField, parityField, takesTemplate, templateField } from "./line-fields.js";
import { fetchPorts, fetchTemplates } from "./setup-api.js";
import { deviceTable, entryOf, protocolOf } from "./setup-store.js";
import { nameOf } from "./store.js";

/** @param {string} id */
export async function openDeviceForm(id) {
  const templates = await fetchTemplates();
  const table = deviceTable(id);
  if (!table) return;
  const name = textField("Name", "name", table, { placeholder: id, autofocus: true });
  const area = areaField(table);
  const modbusFields = takesTemplate(protocolOf(id))
    ? [templateField(table, templates), numberField("Address", "address", table)]
    : [];
  const fields = [name, area, ...modbusFields];
  const edited = trackEdits(() => valuesOf(fields));
  openForm({
    title: `Edit ${nameOf(id)}`,
    content: [
      make(
        "p",
        {},
        "Its id stays ",
        make("code", {}, id),
        ", so its topics and its history in Home Assistant stay too.",
      ),
      ...fields.map(({ element }) => element),
    ],
    fields,
    changes: () => ({ devices: { [id]: edited(deviceTable(id)) } }),
    watched: () => deviceTable(id),
    reopen: () => openDeviceForm(id),
  });
}

/** @param {string} id */
export async function openBusForm(id) {
  const ports = await fetchPorts().catch(() => []);
  const current = () => entryOf("buses", id)?.table;
  const table = current();
  if (!table) return;
  const suggestions = ports.map(({ port }) => port);
  const port = textField("Port", "port", table, {
    hint: PORT_HINT,
    suggestions,
    missing: "A bus needs a port.",
    autofocus: true,
  });
  const baud = baudField(table, "The usual one");
  const parity = parityField(table, "The usual one");
  const fields = [port, baud, parity];
  const edited = trackEdits(() => valuesOf(fields));
  openForm({
    title: `Edit the bus ${id}`,
    content: [make("p", {}, "Change the port when you replace the adapter."), port.element, sideBySide(baud, parity)],
    fields,
    changes: () => ({ buses: { [id]: edited(current()) } }),
    watched: current,
    reopen: () => openBusForm(id),
  });
}
