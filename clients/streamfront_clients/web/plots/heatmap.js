// A scrolling heat map. Its canvas has one pixel for each value, and the browser stretches it to fit.

import { History } from "./history.js";

export class Heatmap {
  #panel;
  #scale;
  #history;
  #image;

  /** Of the `size` values in each frame, the first `rows` are drawn. */
  constructor(panel, columns, { scale, size, rows }) {
    this.#panel = panel;
    this.#scale = scale;
    this.#history = new History(columns, size);
    this.#image = new ImageData(columns, rows);
    Object.assign(panel.canvas, { width: columns, height: rows });
  }

  append(values) {
    this.#history.append(this.#scale.convert ? values.map(this.#scale.convert) : values);
  }

  draw() {
    const history = this.#history;
    const { colours, fit } = this.#scale;
    const { legend, range } = fit(history);
    const rows = this.#image.height;
    const pixels = new Uint32Array(this.#image.data.buffer);
    for (let row = 0; row < rows; row++) {
      const [low, high] = range(row);
      const line = (rows - 1 - row) * history.length;
      for (let frame = history.start; frame < history.end; frame++) {
        pixels[line + history.column(frame)] = colours.pixel((history.at(frame, row) - low) / (high - low));
      }
    }
    this.#panel.canvas.getContext("2d").putImageData(this.#image, 0, 0);
    this.#panel.showLegend(colours.gradient, ...legend);
  }
}
