// The list of a device's entities, and the form that changes one.

/** @import {Choice} from "./fields.js" */
/** @import {Table} from "./setup-types.js" */
/** @import {Entity} from "./types.js" */

import { buttonRow, openDialog } from "./dialog.js";
import { button, make, setChildren } from "./dom.js";
import { numberField, selectField, textField, valuesOf } from "./fields.js";
import { openForm, trackEdits } from "./form.js";
import { openRemoveRegister } from "./remove.js";
import { isSwitch } from "./rule-words.js";
import { deviceTable } from "./setup-store.js";
import { nameOf, signals, store } from "./store.js";

const ICONS = [
  "fan",
  "water-pump",
  "sprinkler",
  "valve",
  "lightbulb",
  "radiator",
  "thermometer",
  "water-percent",
  "sprout",
  "flash",
];
/** @type {Choice[]} */
const PLATFORMS = [
  ["", "A switch"],
  ["light", "A light"],
  ["fan", "A fan"],
  ["valve", "A valve"],
];

/** @param {string} id A device. */
export function openEntities(id) {
  const list = make("ul", { class: "items" });
  const render = () => {
    const rows = (store.devices.get(id)?.entities ?? []).map((entity) => entityRow(id, entity));
    setChildren(list, rows.length ? rows : [make("li", { class: "none" }, "It has none yet.")]);
  };
  render();
  const intro = make("p", {}, "Each reading and each switch is an entity in Home Assistant.");
  const dialog = openDialog(
    `Entities of ${nameOf(id)}`,
    [intro, list, buttonRow(button("Close", () => dialog.close()))],
    "wide",
  );
  signals.described.listen(render, dialog.closed);
  signals.setup.listen(render, dialog.closed);
}

/**
 * @param {string} id
 * @param {Entity} entity
 */
function entityRow(id, { key, name }) {
  const settings = deviceTable(id)?.entity?.[key] ?? {};
  const facts = [
    key,
    settings.as && `shown as a ${settings.as}`,
    settings.max_on && `on for at most ${settings.max_on}`,
    settings.offset && `corrected by ${settings.offset}`,
    settings.icon,
  ];
  const text = make("div", {}, make("strong", {}, name), make("small", {}, facts.filter(Boolean).join(" · ")));
  const attributes = { "aria-label": `Edit ${name}`, "data-focus": `entity/${id}/${key}` };
  return make(
    "li",
    {},
    text,
    button("Edit…", () => openEntityForm(id, key), attributes),
  );
}

/**
 * @param {string} id
 * @param {string} key
 */
function openEntityForm(id, key) {
  const entity = store.devices.get(id)?.entities.find((it) => it.key === key);
  /** @returns {Table | undefined} */
  const current = () => deviceTable(id) && (deviceTable(id)?.entity?.[key] ?? {});
  const table = current();
  if (!entity || !table) return;
  const fields = fieldsFor(entity, table);
  const edited = trackEdits(() => valuesOf(fields));

  function changes() {
    const device = deviceTable(id);
    const entities = { ...device?.entity, [key]: edited(current()) };
    if (!Object.keys(entities[key]).length) delete entities[key];
    return { devices: { [id]: { ...device, entity: Object.keys(entities).length ? entities : undefined } } };
  }

  const remove = () => {
    dialog.close();
    openRemoveRegister(id, key, entity.name);
  };
  const dialog = openForm({
    title: `Edit ${entity.name} of ${nameOf(id)}`,
    content: fields.map(({ element }) => element),
    fields,
    changes,
    watched: current,
    reopen: () => openEntityForm(id, key),
    extraButton: deviceTable(id)?.register?.[key] && button("Remove…", remove, { class: "aside" }),
  });
}

/**
 * @param {Entity} entity
 * @param {Table} table
 */
function fieldsFor(entity, table) {
  const name = textField("Name", "name", table, { placeholder: entity.name, autofocus: true });
  const platform = selectField("Show it in Home Assistant as", "as", table, PLATFORMS);
  const maxOn = textField("Switch it off after", "max_on", table, {
    placeholder: "No limit",
    hint: "Such as 20min or 2h. This holds whoever switches it on, as long as the gateway runs.",
  });
  const offset = numberField(
    entity.unit ? `Correct the reading by (${entity.unit})` : "Correct the reading by",
    "offset",
    table,
    {
      placeholder: "0",
      hint: "If it reads 0.5 too high, enter -0.5.",
    },
  );
  const icon = textField("Icon", "icon", table, {
    suggestions: ICONS.map((it) => `mdi:${it}`),
    hint: "Optional. One of Home Assistant's icons, such as mdi:water-pump.",
  });
  if (isSwitch(entity)) return entity.kind === "binary" ? [name, platform, maxOn, icon] : [name, maxOn, icon];
  return entity.kind === "number" && !entity.writable ? [name, offset, icon] : [name, icon];
}
