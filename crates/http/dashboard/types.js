// The API's JSON, for the type checker. No page loads this file.

/** @import {ScanProgress} from "./setup-types.js" */

/** @typedef {boolean | number | bigint | string | null} Value */

/**
 * @typedef {object} Entity
 * @property {string} key
 * @property {string} name
 * @property {"binary" | "light" | "number" | "text" | "choice" | "button" | "scene"} kind
 * @property {boolean} writable
 * @property {true} [write_only]
 * @property {"primary" | "config" | "diagnostic"} category
 * @property {boolean} hidden
 * @property {false} [enabled]
 * @property {string} [icon]
 * @property {string} [unit]
 * @property {string} [class]
 * @property {string} [trend]
 * @property {number} [precision]
 * @property {number} [min]
 * @property {number} [max]
 * @property {number} [step]
 * @property {number} [max_length]
 * @property {string[]} [options]
 * @property {Value} [value]
 * @property {number} [age_seconds]
 * @property {number} [reportedAt] When the device last reported the value, by this browser's clock.
 * @property {string} [ends_at]
 * @property {number} [ends_in_seconds]
 * @property {number} [endsAt] When its timed run ends, by this browser's clock.
 */

/** @typedef {Pick<Entity, "ends_at" | "ends_in_seconds">} Run */

/**
 * @typedef {object} Argument
 * @property {string} name
 * @property {string} summary
 * @property {"bool" | "integer" | "integers" | "text" | "choice" | "bytes" | "ipv4"} kind
 * @property {boolean} required
 * @property {number} [min]
 * @property {number} [max]
 * @property {string[]} [options]
 */

/**
 * @typedef {object} Action
 * @property {string} name
 * @property {string} summary
 * @property {boolean} maintenance
 * @property {boolean} takes_image
 * @property {Argument[]} arguments
 */

/**
 * @typedef {object} Device
 * @property {string} name
 * @property {string | null} display_name
 * @property {string | null} area
 * @property {string | null} bus
 * @property {string} protocol
 * @property {string | null} manufacturer
 * @property {string | null} model
 * @property {string | null} serial
 * @property {string | null} firmware
 * @property {number | null} address
 * @property {"online" | "offline" | "unknown"} availability
 * @property {string | null} reason
 * @property {{command: string, error: string, message: string, time: string} | null} last_error
 * @property {Entity[]} entities
 * @property {Action[]} actions
 */

/**
 * @typedef {object} Bus
 * @property {string} name
 * @property {string} port
 * @property {string} protocol
 * @property {boolean} [listen_only]
 * @property {boolean} open
 * @property {string | null} error
 * @property {string[]} warnings
 * @property {number} load
 * @property {number} exchanges
 * @property {number} timeouts
 * @property {number} bad_frames
 * @property {number | null} mean_reply_seconds
 */

/**
 * @typedef {object} Read
 * @property {number} unit
 * @property {string} table
 * @property {number} address
 * @property {number} count
 * @property {number} requests
 * @property {number} replies
 * @property {number | null} period_seconds
 * @property {number[]} words
 * @property {number | null} age_seconds
 * @property {string | null} failure
 * @property {string | null} device
 * @property {string[]} entities
 */

/** @typedef {{reads: Read[], unlisted_requests: number}} Registers */

/**
 * @typedef {object} Health
 * @property {string} id
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {{url: string, connected: boolean, error: string | null}} broker
 * @property {Bus[]} buses
 * @property {{total: number, online: number, offline: number}} devices
 * @property {{device: string, reason: string}[]} offline
 * @property {string[]} problems
 * @property {{waiting: number, dropped: number}} events
 */

/** @typedef {{ok: boolean, id?: unknown, command?: string, data?: unknown, error?: string, message?: string}} Result */
/** @typedef {{id?: unknown, step: string, done: number, total: number}} Progress */
/** @typedef {{event: string, time: string, seq: number, device: string} & Record<string, unknown>} GatewayEvent */
/** @typedef {{bus: string, time: string, kind: string, hex: string | null, text: string}} Frame */

/**
 * One server-sent event.
 * @typedef {["device", Device]
 *   | ["removed", {device: string}]
 *   | ["availability", {device: string} & Pick<Device, "availability" | "reason">]
 *   | ["value", {device: string, entity: string, value: Value, age_seconds: number} & Run]
 *   | ["run", {device: string, entity: string} & Run]
 *   | ["result", {device: string} & Result]
 *   | ["event", GatewayEvent]
 *   | ["progress", Progress]
 *   | ["last_error", {device: string} & Pick<Device, "last_error">]
 *   | ["setup", {revision: string}]
 *   | ["scan", ScanProgress]
 *   | ["status", Health]
 *   | ["traffic", Frame]
 *   | ["lost", {topic: string, count: number}]
 *   | ["synced", {}]} Message
 */

export {};
