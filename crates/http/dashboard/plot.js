// A small plot of a number over the last minutes, from what this page has seen.

const SVG = "http://www.w3.org/2000/svg";
/** The time axis grows from the first of these to the second. */
const MIN_SPAN_MS = 10_000;
const MAX_SPAN_MS = 300_000;
const WIDTH = 100;
const HEIGHT = 30;
const MARGIN = 3;

export class Plot {
  element = document.createElementNS(SVG, "svg");
  #title = document.createElementNS(SVG, "title");
  #area = document.createElementNS(SVG, "path");
  #line = document.createElementNS(SVG, "path");
  /** @type {{time: number, value: number | null}[]} */
  #samples = [];

  constructor() {
    const attributes = { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" };
    for (const [name, value] of Object.entries(attributes)) this.element.setAttribute(name, value);
    this.#area.classList.add("area");
    this.#line.classList.add("line");
    this.element.append(this.#title, this.#area, this.#line);
  }

  /** @param {number | null} value Null leaves a gap. */
  add(value) {
    const time = performance.now();
    this.#samples.push({ time, value });
    while (this.#samples[0].time < time - MAX_SPAN_MS) this.#samples.shift();
  }

  draw() {
    const values = this.#samples.flatMap(({ value }) => value ?? []);
    const low = Math.min(...values);
    const high = Math.max(...values);
    const now = performance.now();
    const span = Math.max(now - (this.#samples[0]?.time ?? now), MIN_SPAN_MS);
    // The axis covers at least 2% of the value, so that noise in the last digit does not fill the plot.
    const range = Math.max(high - low, Math.abs(high) / 50) || 1;
    /** @type {string[][]} The points of each stretch between two gaps. */
    const runs = [[]];
    for (const { time, value } of this.#samples) {
      if (value === null) {
        runs.push([]);
        continue;
      }
      const x = WIDTH * (1 - (now - time) / span);
      const y = HEIGHT / 2 - ((value - (low + high) / 2) / range) * (HEIGHT - 2 * MARGIN);
      runs[runs.length - 1].push(`${x.toFixed(2)} ${y.toFixed(2)}`);
    }
    const drawn = runs.filter((run) => run.length > 1);
    const areas = drawn.map((run) => `M${run.join("L")}V${HEIGHT}H${run[0].split(" ")[0]}Z`);
    this.#line.setAttribute("d", drawn.map((run) => `M${run.join("L")}`).join(""));
    this.#area.setAttribute("d", areas.join(""));
    this.#title.textContent = values.length ? `Recent values: ${low} to ${high}` : "No values yet";
  }
}
