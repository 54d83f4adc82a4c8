// Asks the user for the API's token, and stores it in the browser.

import { byId } from "./dom.js";

const STORAGE_KEY = "bus2mqtt-token";
const prompt = byId("token-prompt", HTMLDialogElement);
const input = byId("token", HTMLInputElement);
const forgetButton = byId("forget", HTMLButtonElement);

let token = "";
tryStorage(() => {
  token = sessionStorage.getItem(STORAGE_KEY) ?? localStorage.getItem(STORAGE_KEY) ?? "";
});
forgetButton.hidden = !token;
forgetButton.addEventListener("click", () => {
  setToken("", false);
  location.reload();
});

/** @returns {Record<string, string>} */
export function authHeaders() {
  return token ? { Authorization: `Bearer ${token}` } : {};
}

/**
 * Waits until the user has given a token.
 * @returns {Promise<void>}
 */
export function askForToken() {
  byId("token-error", HTMLElement).textContent = token ? "The gateway refused that token." : "";
  setToken("", false);
  // Nothing works without a token, so the dialog opens again if Escape closes it.
  prompt.onclose = () => {
    if (!token) prompt.showModal();
  };
  prompt.showModal();
  input.focus();
  return new Promise((resolve) => {
    byId("token-form", HTMLFormElement).onsubmit = (event) => {
      event.preventDefault();
      setToken(input.value.trim(), byId("remember", HTMLInputElement).checked);
      input.value = "";
      prompt.close();
      resolve();
    };
  });
}

/**
 * @param {string} given
 * @param {boolean} remember Whether to keep it after the tab is closed.
 */
function setToken(given, remember) {
  token = given;
  forgetButton.hidden = !token;
  tryStorage(() => {
    sessionStorage.removeItem(STORAGE_KEY);
    localStorage.removeItem(STORAGE_KEY);
    const storage = remember ? localStorage : sessionStorage;
    if (token) storage.setItem(STORAGE_KEY, token);
  });
}

/** @param {() => void} work */
function tryStorage(work) {
  try {
    work();
  } catch {
    // If the browser forbids storage, the token is kept only until the page is reloaded.
  }
}
