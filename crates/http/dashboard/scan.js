// Adding devices, first steps: choosing a port, and scanning it.

/** @import {Answer, ScanResult, Table} from "./setup-types.js" */

import { openAddByHand } from "./add-by-hand.js";
import { buttonRow, openDialog } from "./dialog.js";
import { button, make, setChildren, setText } from "./dom.js";
import { checkFields, folded, selectField, sideBySide, textField, valuesOf } from "./fields.js";
import { warningList } from "./form.js";
import { sentence, shortPort } from "./format.js";
import { openFound } from "./found.js";
import { PORT_HINT, baudField, parityField, protocolChoices } from "./line-fields.js";
import { portList } from "./ports.js";
import { cancelScan, fetchTemplates, runScan } from "./setup-api.js";
import { signals } from "./store.js";

/**
 * @param {Table} request What was asked for last time.
 * @param {Answer} [refusal] Why that scan could not run.
 */
export async function openAddDevices(request = {}, refusal = undefined) {
  const port = textField("Or type a port", "port", request, {
    hint: PORT_HINT,
    missing: "Type a port, or scan one from the list.",
  });
  const protocol = selectField("Protocol", "protocol", request, [["", "Any"], ...protocolChoices()]);
  const address = textField("Address", "address", request, { placeholder: "Any, or such as 1-10" });
  const baud = baudField(request, "Any");
  const parity = parityField(request, "Any");
  const time = textField("Time to look", "time", request, { placeholder: "Such as 2min" });
  const depth = selectField("How thorough", "all", request, [
    ["", "Likely addresses"],
    ["true", "All (takes minutes)"],
  ]);
  const options = [protocol, address, baud, parity, time, depth];
  const failure = make("p", { class: "failure", role: "alert" });

  /** @param {string} chosenPort */
  function scan(chosenPort) {
    if (!checkFields(options)) return;
    dialog.close();
    openScan({ ...valuesOf(options), all: depth.value && true, port: chosenPort });
  }

  const ports = portList(scan);
  await ports.loaded;
  port.control.after(make("button", { "aria-label": "Scan the typed port" }, "Scan"));
  port.element.classList.add("with-button");
  const hasOptions = options.some((field) => field.value !== undefined);
  const byHand = () => {
    dialog.close();
    openAddByHand(port.value);
  };
  const content = [
    make(
      "p",
      {},
      "Choose the adapter that your devices are wired to. A scan switches nothing, but may give a BHM device a new address.",
    ),
    ports.element,
    port.element,
    folded(
      "Scan options",
      hasOptions,
      sideBySide(protocol, address),
      sideBySide(baud, parity),
      sideBySide(time, depth),
    ),
    failure,
    buttonRow(
      button("Add by hand…", byHand, { class: "aside" }),
      button("Close", () => dialog.close()),
    ),
  ];
  const dialog = openDialog("Add devices", content, "wide");
  dialog.form.addEventListener("submit", () => {
    if (checkFields([port])) scan(port.value);
  });
  if (!refusal) return;
  const culprit = [port, ...options].find(({ key }) => key === refusal.key);
  if (culprit) culprit.setError(refusal.message ?? "");
  else setText(failure, sentence(refusal.message ?? ""));
  (culprit ?? port).focus();
}

/**
 * Scans a port. Closing the dialog ends the scan.
 * @param {Table} request
 */
export async function openScan(request) {
  const step = make("span", {}, "Starting…");
  const bar = make("progress");
  const found = make("ul", { class: "items finds", "aria-label": "Found so far", "aria-live": "polite" });
  let isCancelled = false;
  const cancel = button("Cancel", () => {
    isCancelled = true;
    setText(cancel, "Stopping…");
    cancelScan();
  });
  const content = [
    make("p", {}, shortPort(request.port)),
    make("label", { class: "field" }, step, bar),
    found,
    make("small", {}, "This can take a minute or two. If you cancel, you keep what has been found so far."),
    buttonRow(cancel),
  ];
  const dialog = openDialog("Looking for devices", content, "wide");
  signals.scan.listen((progress) => {
    if (!progress.running) return;
    // The first request to cancel may have arrived before the scan had begun.
    if (isCancelled) cancelScan();
    setText(step, sentence(progress.step));
    if (progress.total) bar.value = progress.done / progress.total;
    setChildren(
      found,
      progress.found.map((text) => make("li", { "data-tone": "good" }, make("i", { class: "dot" }), sentence(text))),
    );
  }, dialog.closed);

  const [answer, templates] = await Promise.all([runScan(request, dialog.closed), fetchTemplates()]);
  if (dialog.closed.aborted) return;
  dialog.close();
  if (!answer.ok) openAddDevices(request, answer);
  else if (answer.devices.length) openFound(answer, templates);
  else if (answer.cancelled) openAddDevices(request);
  else openNothingFound(request, answer);
}

/**
 * @param {Table} request
 * @param {Answer & ScanResult} result
 */
function openNothingFound(request, { bus, diagnosis, warnings = [] }) {
  // The title says the first sentence already.
  const advice = sentence(diagnosis ?? "").replace(/^No (new )?device was found\. /, "");
  /** @param {() => void} next */
  const closeAnd = (next) => () => {
    dialog.close();
    next();
  };
  const content = [
    make("p", {}, shortPort(request.port)),
    make("p", { class: "advice" }, advice),
    advice.includes("--") &&
      make("small", {}, "Press Try again, and open Scan options. The words with -- are for the command line."),
    warningList(warnings),
    buttonRow(
      button(
        "Add by hand…",
        closeAnd(() => openAddByHand(request.port)),
        { class: "aside" },
      ),
      button("Close", () => dialog.close()),
      button(
        "Try again…",
        closeAnd(() => openAddDevices(request)),
        { class: "primary", autofocus: "" },
      ),
    ),
  ];
  const dialog = openDialog(bus?.exists ? "No new device was found" : "No device was found", content, "wide");
}
