// Requests to the gateway. Every URL is relative, so that a proxy may serve the page under any path.

/** @import {Device, Message, Registers, Result} from "./types.js" */

import { authHeaders } from "./token.js";

/** The gateway writes to an event stream every two seconds, so this much silence means that it is gone. */
const TIMEOUT_MS = 7000;
/** The command id of the explorer's reads, by which the list of events leaves them out. */
export const EXPLORER_ID = "explorer";

/** The gateway answered with an error status. */
export class HttpError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string[]} names
 * @returns {Promise<Device[]>}
 */
export async function fetchDevices(names) {
  const { devices } = await getJson(`api/devices?only=${names.join(",")}`);
  return devices;
}

/**
 * @param {string} bus
 * @returns {Promise<Registers>}
 */
export function fetchRegisters(bus) {
  return getJson(`api/buses/${bus}/registers`);
}

/** @param {string} path */
export async function getJson(path) {
  const response = await get(path, AbortSignal.timeout(TIMEOUT_MS));
  return parseJson(await response.text());
}

/**
 * Sends a command. It never throws: a network error becomes a failed result.
 * @param {"PUT" | "POST"} method
 * @param {string} path The part of the URL after `api/devices/`.
 * @param {string | Blob} body
 * @returns {Promise<Result>}
 */
export async function sendCommand(method, path, body) {
  try {
    const response = await fetch(`api/devices/${path}`, { method, body, headers: authHeaders() });
    return parseJson(await response.text());
  } catch {
    return { ok: false, message: "the gateway did not answer, so check whether the command was carried out" };
  }
}

/**
 * Passes server-sent events to `onMessage` until the stream ends, times out or is cancelled.
 * EventSource would be shorter, but cannot send a token.
 * @param {string} query
 * @param {(message: Message) => void} onMessage
 * @param {AbortController} cancel
 */
export async function followEvents(query, onMessage, cancel = new AbortController()) {
  const startTimer = () => setTimeout(() => cancel.abort(), TIMEOUT_MS);
  let timer = startTimer();
  try {
    const response = await get(`api/events?${query}`, cancel.signal);
    if (!response.body) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (;;) {
      const part = await reader.read();
      if (part.done) return;
      clearTimeout(timer);
      timer = startTimer();
      // An empty line ends each event.
      const blocks = (unfinished + part.value).split("\n\n");
      unfinished = blocks.pop() ?? "";
      for (const block of blocks) {
        const [, name, data] = /^event: (\w+)\ndata: (.*)$/s.exec(block) ?? [];
        if (name) onMessage(/** @type {Message} */ ([name, parseJson(data)]));
      }
    }
  } finally {
    clearTimeout(timer);
    cancel.abort();
  }
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function get(path, signal) {
  const response = await fetch(path, { headers: authHeaders(), signal });
  if (!response.ok) throw new HttpError(response.status, (await response.json()).message);
  return response;
}

/**
 * Parses JSON. Integers of 16 digits or more become BigInts where the browser supports that, so that a
 * 64-bit counter keeps every digit.
 * @param {string} text
 */
export function parseJson(text) {
  const hasLongInteger = /[:,[]-?\d{16}/.test(text);
  return JSON.parse(text, hasLongInteger ? reviveLongInteger : undefined);
}

/**
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context] Holds the value as it stood in the JSON.
 */
function reviveLongInteger(_key, value, context) {
  const source = context?.source ?? "";
  return /^-?\d{16,}$/.test(source) ? BigInt(source) : value;
}
