// Keeps the event stream to the gateway open, and shows a banner while it is not.

import { HttpError, followEvents } from "./api.js";
import { byId, make, setChildren } from "./dom.js";
import { clock } from "./format.js";
import { applyMessage, markDisconnected, signals, store } from "./store.js";
import { askForToken } from "./token.js";

const RETRY_MS = 1500;
const banner = byId("lost", HTMLElement);

export async function stayConnected() {
  /** @type {Date | undefined} */
  let lastMessageAt;
  signals.connection.listen(() => {
    document.body.dataset.link = store.isConnected ? "live" : "lost";
    if (store.isConnected) banner.replaceChildren();
  });
  for (;;) {
    const error = await followEvents("snapshot=true", (message) => {
      lastMessageAt = new Date();
      applyMessage(message);
    }).catch((/** @type {unknown} */ thrown) => thrown);
    markDisconnected();
    if (error instanceof HttpError && error.status === 401) {
      banner.replaceChildren();
      await askForToken();
      continue;
    }
    const cause = error instanceof HttpError ? `It answered: ${error.message}. ` : "";
    const since = lastMessageAt ? `This page is as of ${clock(lastMessageAt)}, and shows no new alarms. ` : "";
    const title = make("strong", {}, "Lost the connection to the gateway");
    setChildren(banner, [make("p", {}, title, make("span", {}, `${cause}${since}Trying again…`))]);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
