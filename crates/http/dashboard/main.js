// Starts the parts of the page, and switches between its views.

import { showAlarms } from "./alarms.js";
import { showBuses } from "./buses.js";
import { stayConnected } from "./connection.js";
import { revealDevice, showDevices } from "./devices.js";
import { byId } from "./dom.js";
import { showEvents } from "./events.js";
import { setRegistersViewOpen, showRegisters } from "./registers.js";
import { followSetup } from "./setup-store.js";
import { setSetupViewOpen, showSetup } from "./setup.js";
import { showSummary } from "./summary.js";
import { setTrafficViewOpen, showTraffic } from "./traffic.js";
import { showWelcome } from "./welcome.js";

const tabs = [...document.querySelectorAll("nav a")].filter((tab) => tab instanceof HTMLElement);

/** Shows the view that the URL names, such as `#traffic` or `#devices/pumps`. */
function showView() {
  const [wanted, device] = location.hash.slice(1).split("/");
  const view = tabs.some((tab) => tab.dataset.view === wanted) ? wanted : "devices";
  for (const tab of tabs) {
    const isCurrent = tab.dataset.view === view;
    tab.ariaCurrent = isCurrent ? "page" : null;
    byId(`${tab.dataset.view}-view`, HTMLElement).hidden = !isCurrent;
  }
  setRegistersViewOpen(view === "registers");
  setTrafficViewOpen(view === "traffic");
  setSetupViewOpen(view === "setup");
  if (device) {
    revealDevice(device);
    // Takes the device out of the URL, so that a second click on the same link changes it again.
    history.replaceState(null, "", "#devices");
  }
}

showSummary();
showAlarms();
showBuses();
showDevices();
showRegisters();
showTraffic();
showEvents();
showWelcome();
showSetup();
followSetup();
showView();
addEventListener("hashchange", () => {
  // "#content" is the target of the skip link, and not a view.
  if (location.hash !== "#content") showView();
});
stayConnected();
