// The phones that were heard: a bar for as long as each was the likeliest, with its label.

const [LANES, LEAST_FRAMES] = [4, 3];
const [BAR, LABEL] = ["#fc9a6c", "#eef0f7"];

export class Phones {
  #canvas;
  #columns;
  #labels;
  #frames = 0;
  #latest = null;
  /** `{phone, start, end, probability, lane}`. Each takes the lane below the last, so that the labels have room. */
  #runs = [];

  /** The first of the `labels` stands for no phone. */
  constructor(panel, columns, labels) {
    [this.#canvas, this.#columns, this.#labels] = [panel.canvas, columns, labels];
  }

  append(values) {
    for (let at = 0; at < values.length; at += this.#labels.length) {
      const row = values.subarray(at, at + this.#labels.length);
      const phone = row.indexOf(Math.max(...row));
      if (this.#latest?.phone !== phone) this.#latest = { phone, start: this.#frames, probability: 0 };
      const run = Object.assign(this.#latest, { end: ++this.#frames });
      run.probability = Math.max(run.probability, row[phone]);
      if (!phone || run.end - run.start !== LEAST_FRAMES) continue;
      run.lane = ((this.#runs.at(-1)?.lane ?? -1) + 1) % LANES;
      this.#runs.push(run);
    }
    this.#runs = this.#runs.filter(({ end }) => end > this.#frames - this.#columns);
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = this.#canvas.getContext("2d");
    const x = (frame) => width * (1 + (frame - this.#frames) / this.#columns);
    const taken = Array(LANES).fill(-Infinity); // a label that would run into the one before is left out
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `600 ${width < 500 ? 8 : 10.5}px Inter, system-ui, sans-serif`;
    for (const { phone, start, end, probability, lane } of this.#runs) {
      const [label, bottom] = [this.#labels[phone], ((lane + 1) * (height - 2)) / LANES];
      Object.assign(context, { globalAlpha: 0.3 + 0.7 * probability, fillStyle: BAR });
      context.fillRect(x(start), bottom - 2, x(end) - x(start), 2);
      if (x(start) < taken[lane]) continue;
      context.fillStyle = LABEL;
      context.fillText(label, x(start), bottom - 4);
      taken[lane] = x(start) + context.measureText(label).width + 2;
    }
  }
}
