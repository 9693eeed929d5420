// The frame around one plot: its title, legend and row labels.

import { keys, swatch } from "./legend.js";

const template = document.querySelector("#panel");

export class Panel {
  #legend;
  #shown;

  /** `ticks` holds `[height, label]`, with heights from 0 to 1. `stepped` keeps the rows from blending. */
  constructor({ signal, title, caption, ticks, stepped = false }) {
    this.element = template.content.firstElementChild.cloneNode(true);
    const part = (selector) => this.element.querySelector(selector);
    this.element.dataset.signal = signal;
    this.canvas = part("canvas");
    this.#legend = part(".legend");
    this.showTitle({ title, caption });
    part(".plot").classList.toggle("stepped", stepped);
    for (const [height, label] of ticks) {
      const tick = Object.assign(document.createElement("span"), { textContent: label });
      tick.style.bottom = `${100 * height}%`;
      part(".ticks").append(tick);
    }
  }

  showTitle({ title, caption }) {
    const heading = this.element.querySelector("h3");
    if (heading.textContent === title) return;
    heading.textContent = title;
    this.element.querySelector("p").textContent = caption;
    this.canvas.setAttribute("aria-label", `${title}, scrolling: ${caption}`);
  }

  showLegend(gradient, low, high) {
    if (this.#shown !== low + high) this.#legend.replaceChildren(low, swatch("bar", gradient), high);
    this.#shown = low + high;
  }

  showKeys(colours) {
    this.#legend.replaceChildren(...keys(colours));
  }
}
