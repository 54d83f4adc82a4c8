// The page's copy of the gateway's state, and the signals that tell the views when it changes.

/** @import {ScanProgress} from "./setup-types.js" */
/** @import {Device, Entity, GatewayEvent, Health, Message, Progress, Result, Run} from "./types.js" */

export const store = {
  /** @type {Map<string, Device>} */
  devices: new Map(),
  /** Whether the event stream is open, so that the devices are up to date. */
  isConnected: false,
  /** The bus that the user has selected, or empty for all. */
  selectedBus: "",
};

/** @template [T=void] */
class Signal {
  /** @type {Set<(data: T) => void>} */
  #listeners = new Set();

  /**
   * @param {(data: T) => void} listener
   * @param {AbortSignal} [until]
   */
  listen(listener, until) {
    this.#listeners.add(listener);
    until?.addEventListener("abort", () => this.#listeners.delete(listener));
  }

  /** @param {T} data */
  send(data) {
    for (const listener of this.#listeners) listener(data);
  }
}

export const signals = {
  /** @type {Signal<string>} A device was added, changed or removed. */
  described: new Signal(),
  /** @type {Signal<Device>} */
  availability: new Signal(),
  /** @type {Signal<Device>} One of its commands has failed. */
  lastError: new Signal(),
  /** @type {Signal<{device: Device, entity: Entity}>} An entity has another value, or its timed run has changed. */
  value: new Signal(),
  /** @type {Signal<Health>} */
  status: new Signal(),
  /** @type {Signal<GatewayEvent>} */
  event: new Signal(),
  /** @type {Signal<{device: string} & Result>} */
  result: new Signal(),
  /** @type {Signal<Progress>} */
  progress: new Signal(),
  /** @type {Signal} The connection was made or lost. */
  connection: new Signal(),
  /** @type {Signal} The user selected another bus. */
  busSelected: new Signal(),
  /** @type {Signal} The gateway's set-up may have changed. */
  revision: new Signal(),
  /** @type {Signal} The page has fetched the set-up. */
  setup: new Signal(),
  /** @type {Signal<ScanProgress>} */
  scan: new Signal(),
};

/**
 * A device's name for people.
 * @param {string} id
 */
export function nameOf(id) {
  return store.devices.get(id)?.display_name ?? id;
}

/** @type {Set<string>} Devices from before a reconnect that the new snapshot has not listed yet. */
let unconfirmed = new Set();

/**
 * Updates the store from a server-sent event.
 * @param {Message} message
 */
export function applyMessage([name, data]) {
  switch (name) {
    case "device":
      for (const entity of data.entities) {
        setAge(entity, entity.age_seconds);
        setRun(entity, entity);
      }
      unconfirmed.delete(data.name);
      store.devices.set(data.name, data);
      return signals.described.send(data.name);
    case "removed":
      store.devices.delete(data.device);
      return signals.described.send(data.device);
    case "synced":
      for (const device of unconfirmed) applyMessage(["removed", { device }]);
      store.isConnected = true;
      return signals.connection.send();
    case "availability": {
      const device = store.devices.get(data.device);
      if (!device) return;
      device.availability = data.availability;
      device.reason = data.reason;
      return signals.availability.send(device);
    }
    case "last_error": {
      const device = store.devices.get(data.device);
      if (!device) return;
      device.last_error = data.last_error;
      return signals.lastError.send(device);
    }
    case "value":
    case "run": {
      const device = store.devices.get(data.device);
      const entity = device?.entities.find(({ key }) => key === data.entity);
      if (!device || !entity) return;
      if (name === "value") {
        entity.value = data.value;
        setAge(entity, data.age_seconds);
      }
      setRun(entity, data);
      return signals.value.send({ device, entity });
    }
    case "status":
      return signals.status.send(data);
    case "event":
      return signals.event.send(data);
    case "result":
      return signals.result.send(data);
    case "progress":
      return signals.progress.send(data);
    case "setup":
      return signals.revision.send();
    case "scan":
      return signals.scan.send(data);
  }
}

/**
 * Takes the ages from a fetched device. No event is sent when a device repeats a value, so ages have to
 * be fetched. The values are not taken, because the stream may have brought newer ones meanwhile.
 * @param {Device} fetched
 */
export function updateAges(fetched) {
  const entities = store.devices.get(fetched.name)?.entities ?? [];
  for (const [index, entity] of entities.entries()) {
    const { key, value, age_seconds } = fetched.entities[index] ?? {};
    if (key === entity.key && value === entity.value) setAge(entity, age_seconds);
  }
}

export function markDisconnected() {
  unconfirmed = new Set(store.devices.keys());
  store.isConnected = false;
  signals.connection.send();
}

/** @param {string} bus Empty for all. */
export function selectBus(bus) {
  store.selectedBus = bus;
  signals.busSelected.send();
}

/**
 * @param {Entity} entity
 * @param {number | undefined} seconds
 */
function setAge(entity, seconds) {
  entity.reportedAt = seconds === undefined ? undefined : Date.now() - seconds * 1000;
}

/**
 * Goes by the time left where there is any, since the gateway's clock may differ from this browser's.
 * @param {Entity} entity
 * @param {Run} run
 */
function setRun(entity, { ends_at, ends_in_seconds }) {
  if (ends_at === undefined) entity.endsAt = undefined;
  else if (ends_in_seconds) entity.endsAt = Date.now() + ends_in_seconds * 1000;
  else entity.endsAt = Math.min(Date.parse(ends_at), Date.now());
}
