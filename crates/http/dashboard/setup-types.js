// The JSON of the set-up routes, for the type checker. No page loads this file.

/** @typedef {Record<string, any>} Table A table of the configuration. */
/** @typedef {"buses" | "devices" | "controls" | "interlocks"} Section */
/** @typedef {{file: string, read_only: boolean, table: Table}} Entry */
/** @typedef {{name: string, summary: string, baud: number | null}} Protocol */

/**
 * @typedef {Record<Section, Record<string, Entry>>
 *   & {revision: string, setup_file: string, config_file: string, problem: string | null, protocols: Protocol[]}} Setup
 */

/** @typedef {Partial<Record<Section, Record<string, Table | null>>>} Changes Null removes a table. */

/**
 * @typedef {object} Answer
 * @property {boolean} ok
 * @property {number} status
 * @property {string} [message]
 * @property {string} [table] Where the mistake is, such as `devices/meter`.
 * @property {string} [key]
 * @property {string[]} [warnings]
 */

/** @typedef {{port: string, path: string | null, description: string | null, bus: string | null}} Port */

/**
 * @typedef {object} Template
 * @property {string} name
 * @property {string | null} manufacturer
 * @property {string | null} model
 * @property {string | null} summary
 * @property {{baud: number | null, parity: string | null, stop_bits: number | null, address: number | null}} [line]
 */

/** @typedef {{name: string, description: string, table: Table, templates: string[]}} FoundDevice */

/**
 * @typedef {object} ScanResult
 * @property {string} port
 * @property {boolean} cancelled
 * @property {{name: string, exists: boolean, table: Table}} bus
 * @property {FoundDevice[]} devices
 * @property {string | null} diagnosis
 */

/** @typedef {{port: string, running: boolean, step: string, done: number, total: number, found: string[]}} ScanProgress */

/** @typedef {{address: number, type: string, order?: string, value: number | bigint}} Reading One way to read registers. */

export {};
