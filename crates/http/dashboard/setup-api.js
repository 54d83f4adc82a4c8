// The requests that read and change the set-up.

/** @import {Answer, Changes, Port, ScanResult, Setup, Table, Template} from "./setup-types.js" */

import { getJson, parseJson } from "./api.js";
import { json } from "./format.js";
import { authHeaders } from "./token.js";

/** @type {Template[] | undefined} */
let templates;

/** @returns {Promise<Setup>} */
export function fetchSetup() {
  return getJson("api/setup");
}

/** @returns {Promise<Port[]>} */
export function fetchPorts() {
  return getJson("api/setup/ports");
}

/** The built-in templates. The list is empty if the gateway does not answer, and is then fetched again next time. */
export async function fetchTemplates() {
  templates ??= await getJson("api/templates").catch(() => undefined);
  return templates ?? [];
}

/**
 * Makes all of the changes or none. The status is 412 if the set-up is no longer at `revision`.
 * @param {Changes} changes
 * @param {string} revision
 * @returns {Promise<Answer>}
 */
export function patchSetup(changes, revision) {
  return send("PATCH", "api/setup", changes, { "If-Match": `"${revision}"` });
}

/**
 * Answers when the scan has ended.
 * @param {Table} request
 * @param {AbortSignal} signal Aborting the request also ends the scan.
 * @returns {Promise<Answer & ScanResult>}
 */
export function runScan(request, signal) {
  return send("POST", "api/setup/scan", request, {}, signal);
}

export function cancelScan() {
  return send("DELETE", "api/setup/scan");
}

/**
 * It never throws: a network error becomes a failed answer.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {Record<string, string>} [moreHeaders]
 * @param {AbortSignal} [signal]
 */
async function send(method, path, body, moreHeaders, signal) {
  const headers = { "Content-Type": "application/json", ...moreHeaders, ...authHeaders() };
  try {
    const response = await fetch(path, { method, headers, signal, body: body && json(body) });
    return { ...parseJson(await response.text()), status: response.status };
  } catch {
    return { ok: false, status: 0, message: "the gateway did not answer; try again when it is back" };
  }
}
