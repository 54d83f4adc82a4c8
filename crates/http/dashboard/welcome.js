// What a gateway with no devices shows in place of the cards.

import { button, byId, make, throttled } from "./dom.js";
import { portList } from "./ports.js";
import { openAddDevices, openScan } from "./scan.js";
import { setup } from "./setup-store.js";
import { signals, store } from "./store.js";

export function showWelcome() {
  const welcome = byId("welcome", HTMLElement);
  let shown = "";
  const render = throttled(() => {
    if (!store.isConnected) return;
    const hasDevices = Object.keys(setup.buses).length > 0 || [...store.devices.values()].some(({ bus }) => bus);
    const wanted = hasDevices || setup.access === "unknown" ? "" : setup.access;
    byId("add-devices", HTMLElement).hidden = setup.access !== "on";
    if (wanted === shown) return;
    shown = wanted;
    welcome.hidden = !wanted;
    if (!wanted) welcome.replaceChildren();
    else
      welcome.replaceChildren(
        ...(wanted === "on" ? firstSteps() : [make("h2", {}, "No devices yet"), ...howToTurnOn()]),
      );
  });
  signals.setup.listen(render);
  signals.described.listen(render);
}

function firstSteps() {
  const steps = [
    "Wire your devices to an RS-485 adapter, and switch them on.",
    "Plug the adapter in, and scan it below. That switches nothing, but may give a BHM device a new address.",
    "Name what was found. It then appears in Home Assistant.",
  ];
  return [
    make("h2", {}, "Let's find your devices"),
    make("ol", { class: "steps" }, ...steps.map((step) => make("li", {}, step))),
    portList((port) => openScan({ port })).element,
    button("Another port, or add by hand…", () => openAddDevices()),
  ];
}

export function howToTurnOn() {
  return [
    make(
      "p",
      {},
      "To find and add devices on this page, put this into the gateway's configuration, usually ",
      make("code", {}, "/etc/bus2mqtt/config.toml"),
      ":",
    ),
    make("pre", {}, "[http]\nsetup = true"),
    make(
      "p",
      {},
      "If it has ",
      make("code", {}, "[http]"),
      " already, add only the second line below that. Then reload the gateway:",
    ),
    make("pre", {}, "sudo systemctl reload bus2mqtt"),
  ];
}
