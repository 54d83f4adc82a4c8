// The gateway's ports, each with a button that scans it.

/** @import {Port} from "./setup-types.js" */

import { button, make, setChildren } from "./dom.js";
import { sentence, shortPort } from "./format.js";
import { fetchPorts } from "./setup-api.js";

const REFRESH_MS = 2000;

/**
 * The list follows the adapters as they are plugged in, for as long as it is on the screen.
 * @param {(port: string) => void} onScan
 */
export function portList(onScan) {
  const element = make("ul", { class: "items ports", "aria-label": "Ports" });

  /** @param {Port} port */
  function portRow({ port, description, bus }) {
    const title = shortPort(port);
    const use = bus && make("small", {}, `In use as ${bus}. Its devices keep running during a scan.`);
    const text = make(
      "div",
      {},
      make("strong", { title: port }, title),
      make("small", {}, sentence(description ?? "")),
      use,
    );
    const attributes = { class: "primary", "aria-label": `Scan ${title}`, "data-focus": `scan/${port}` };
    return make(
      "li",
      {},
      text,
      button("Scan", () => onScan(port), attributes),
    );
  }

  async function refresh() {
    const ports = await fetchPorts().catch(() => undefined);
    if (!ports) return;
    const none = make("li", { class: "none" }, "No adapter is plugged in. It will show here as soon as it is.");
    setChildren(element, ports.length ? ports.map(portRow) : [none]);
  }

  const timer = setInterval(() => {
    if (!element.isConnected) clearInterval(timer);
    else if (element.offsetParent && !document.hidden) refresh();
  }, REFRESH_MS);
  return { element, loaded: refresh() };
}
