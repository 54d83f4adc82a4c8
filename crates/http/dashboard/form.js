// A dialog that changes the set-up: saving, errors at their fields, and changes made elsewhere meanwhile.

/** @import {Child} from "./dom.js" */
/** @import {Field} from "./fields.js" */
/** @import {Answer, Changes, Table} from "./setup-types.js" */

import { buttonRow, openDialog } from "./dialog.js";
import { button, make, setText } from "./dom.js";
import { checkFields } from "./fields.js";
import { json, sentence } from "./format.js";
import { patchSetup } from "./setup-api.js";
import { refreshSetup, setup } from "./setup-store.js";
import { signals } from "./store.js";
import { dismissToasts, toast } from "./toast.js";

const MAX_DIFFERENCES = 8;

/**
 * @typedef {object} Form
 * @property {string} title
 * @property {Child[]} content
 * @property {Field[]} fields
 * @property {() => Changes | string} changes What to save, given the latest set-up; or else why there is nothing.
 * @property {() => Table | undefined} [watched] The part of the set-up that saving would overwrite.
 * @property {() => void} [reopen] Opens the form again with the latest set-up.
 * @property {(warnings: string[]) => void} [onSaved] The default says "Saved".
 * @property {string} [submitText]
 * @property {boolean} [isDangerous]
 * @property {Child} [extraButton]
 * @property {string} [size]
 */

/** @param {Form} form */
export function openForm(form) {
  const { fields, watched = () => undefined, onSaved = (warnings) => announce("Saved", warnings) } = form;
  const conflict = make("div", { class: "caution conflict", role: "alert", tabindex: -1, hidden: true });
  const failure = make("p", { class: "failure", role: "alert", tabindex: -1 });
  const submit = make("button", { class: form.isDangerous ? "primary danger" : "primary" }, form.submitText ?? "Save");
  const cancel = button("Cancel", () => dialog.close());
  // A second Enter must not confirm a removal.
  cancel.autofocus = form.isDangerous ?? false;
  const content = [conflict, ...form.content, failure, buttonRow(form.extraButton, cancel, submit)];
  const dialog = openDialog(form.title, content, form.size);
  let seen = watched();
  let isSaving = false;

  /** Shows what was changed elsewhere since the user last saw it. Returns whether there is any. */
  function showConflict() {
    const lines = differences(seen, watched());
    conflict.hidden = !lines.length;
    if (conflict.hidden) return false;
    const keepMine = () => {
      seen = watched();
      conflict.hidden = true;
      submit.focus();
    };
    const startAgain = () => {
      dialog.close();
      if (watched()) form.reopen?.();
    };
    const canKeepMine = watched() && !form.isDangerous;
    conflict.replaceChildren(
      make("strong", {}, watched() ? "This was changed elsewhere meanwhile" : "This was removed elsewhere meanwhile"),
      make("ul", { hidden: !watched() }, ...lines.slice(0, MAX_DIFFERENCES).map((line) => make("li", {}, line))),
      make(
        "div",
        { class: "choices" },
        button(watched() && form.reopen ? "Start again from that" : "Close", startAgain),
        canKeepMine && button("Keep my edits", keepMine),
      ),
    );
    return true;
  }

  /** @returns {Promise<Answer | undefined>} Undefined if a conflict stands in the way. */
  async function trySaving() {
    if (showConflict()) return undefined;
    const changes = form.changes();
    if (typeof changes === "string") return { ok: false, status: 0, message: changes };
    const answer = await patchSetup(changes, setup.revision);
    if (answer.ok || answer.status === 412) await refreshSetup();
    return answer;
  }

  /** @param {Answer} answer */
  function showFailure({ table, key, message = "it could not be saved" }) {
    const field = fields.find((it) => it.isShown && it.key === key && (!it.table || it.table === table));
    // At its field, the message need not start with the key and the table.
    if (field) field.setError(message.replace(/^`\w+` in \S+: /, ""));
    else setText(failure, sentence(message));
    (field ?? failure).focus();
  }

  signals.setup.listen(() => isSaving || showConflict(), dialog.closed);
  dialog.form.addEventListener("input", () => setText(failure, ""));
  dialog.form.addEventListener("submit", async () => {
    if (isSaving) return;
    setText(failure, "");
    if (!checkFields(fields)) return;
    isSaving = true;
    dialog.form.ariaBusy = "true";
    let answer = await trySaving();
    // The set-up had changed before this page heard of it. That matters only if the watched part did.
    if (answer?.status === 412) answer = await trySaving();
    isSaving = false;
    dialog.form.ariaBusy = "false";
    if (answer?.ok) {
      dialog.close();
      onSaved(answer.warnings ?? []);
    } else if (dialog.closed.aborted) {
      toast(`${form.title}: ${answer?.message ?? "it was changed elsewhere, so nothing was saved"}`, "bad");
    } else if (answer) {
      showFailure(answer);
    } else {
      conflict.focus();
    }
  });
  return dialog;
}

/**
 * @param {string} text
 * @param {string[]} warnings
 */
export function announce(text, warnings) {
  if (warnings.length) {
    // A toast would be hidden by a dialog that is still open, and is gone too soon to be read.
    const dialog = openDialog(text, [warningList(warnings), buttonRow(button("Close", () => dialog.close()))]);
    return;
  }
  dismissToasts("setup");
  toast(text, "good", "setup");
}

/** @param {string[]} warnings */
export function warningList(warnings) {
  const items = warnings.map((warning) => make("li", {}, sentence(warning)));
  return make("ul", { class: "caution stack", "aria-label": "Warnings", hidden: !items.length }, ...items);
}

/**
 * Returns a function that applies the user's edits to a table. Keys whose fields were not touched stay as
 * they are, and so do keys that the form does not know.
 * @param {() => Table} read The form's values. It is called now, to learn what they start as.
 * @returns {(table: Table | undefined) => Table}
 */
export function trackEdits(read) {
  const initial = read();
  return (table) => {
    const values = read();
    const edited = { ...table };
    for (const key of Object.keys({ ...initial, ...values })) {
      if (table && json(values[key]) === json(initial[key])) continue;
      if (values[key] === undefined) delete edited[key];
      else edited[key] = values[key];
    }
    return edited;
  };
}

/**
 * One line for each key that differs.
 * @param {unknown} before
 * @param {unknown} after
 * @param {string[]} path
 * @returns {string[]}
 */
function differences(before, after, path = []) {
  if (isTable(before) && isTable(after)) {
    const keys = Object.keys({ ...before, ...after });
    return keys.flatMap((key) => differences(before[key], after[key], [...path, key]));
  }
  if (json(before) === json(after)) return [];
  const subject = path.join(" › ") || "It";
  return [after === undefined ? `${subject} was removed` : `${subject} is now ${json(after)}`];
}

/**
 * @param {unknown} value
 * @returns {value is Table}
 */
export function isTable(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
