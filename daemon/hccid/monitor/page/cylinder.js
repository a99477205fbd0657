// One cylinder's card: its recent cycles, its readouts and its plot.

import { number } from "./format.js";
import { plotTiming } from "./timing.js";

const KEPT_CYCLES = 120;

export class Cylinder {
  #cycles = [];
  #changed = true;
  #quantity;
  #card;

  constructor(cylinder, quantity, parent) {
    this.#quantity = quantity;
    this.#card = document.getElementById("cylinder").content.firstElementChild.cloneNode(true);
    this.#card.style.setProperty("--cylinder", `var(--cylinder-${cylinder})`);
    this.#part("h2").textContent = `Cylinder ${cylinder}`;
    this.#part(".quantity").textContent = quantity.name;
    parent.append(this.#card);
  }

  add(cycle) {
    if (cycle.cycle <= this.#cycles.at(-1)?.cycle) this.#cycles = [];
    this.#cycles.push(cycle);
    if (this.#cycles.length > KEPT_CYCLES) this.#cycles.shift();
    this.#changed = true;
  }

  showScore({ rmse_deg }) {
    this.#part(".rmse").textContent = number(rmse_deg, 2, this.#quantity.unit);
  }

  /** Has the next draw start from nothing, as a new size or theme needs. */
  invalidate() {
    Plotly.purge(this.#part(".plot"));
    this.#changed = true;
  }

  draw() {
    if (!this.#changed) return;
    this.#changed = false;
    const { column, unit } = this.#quantity;
    const latest = this.#cycles.at(-1) ?? {};
    this.#part(".latest").textContent = number(latest[column], 1, unit);
    this.#part(".next").textContent = number(latest.next_predicted, 1, unit);
    plotTiming(this.#part(".plot"), this.#cycles, this.#quantity, KEPT_CYCLES);
  }

  remove() {
    Plotly.purge(this.#part(".plot"));
    this.#card.remove();
  }

  #part(selector) {
    return this.#card.querySelector(selector);
  }
}
