// One stream's plots, stacked on one time axis.

import { chosenSide } from "../controls.js";
import { Comparison } from "./comparison.js";
import { Heatmap } from "./heatmap.js";
import { COMPARISON, PHONES, WAVEFORM, heatmapsFor } from "./layout.js";
import { paced } from "./pacing.js";
import { Panel } from "./panel.js";
import { Phones } from "./phones.js";
import { Regions } from "./regions.js";
import { Waveform } from "./waveform.js";

const SPAN_S = 8; // as the time axis in index.html says

const container = document.querySelector("#panels");
let showing = null;

/** Draw the latest stream's plots again, even if it has stopped. */
export const redrawPlots = paced(() => showing?.draw());

new ResizeObserver(redrawPlots).observe(container);

export class Scope {
  #timeOf;
  #comparison;
  #waveform;
  /** The others, by their signals. */
  #plots = new Map();
  #regions = new Regions();
  #frames = 0;

  constructor(ready, preset) {
    this.#timeOf = (frame) => ready.first_time + (frame * ready.hop_ms) / 1000;
    const columns = Math.round((1000 * SPAN_S) / ready.hop_ms);
    const panels = [new Panel(COMPARISON), new Panel(WAVEFORM)];
    this.#comparison = new Comparison(panels[0], columns, ready.grid.hop);
    this.#waveform = new Waveform(panels[1], columns);
    const phones = ready.signals.find(({ name }) => name === PHONES.signal);
    if (phones) {
      panels.push(new Panel(PHONES));
      this.#plots.set(phones.name, new Phones(panels.at(-1), columns, phones.labels));
    }
    for (const plot of heatmapsFor(ready, preset)) {
      panels.push(new Panel(plot));
      this.#plots.set(plot.signal, new Heatmap(panels.at(-1), columns, plot));
    }
    container.replaceChildren(...panels.map((panel) => panel.element));
    showing = this;
  }

  addEvent(event) {
    this.#regions.add(event);
  }

  /** `audio` holds both sides of these frames, and `ledger` knows the blocks that they came from. */
  addFrames({ start, count, signals }, audio, ledger) {
    this.#comparison.append(audio);
    for (const [name, plot] of this.#plots) plot.append(signals[name]);
    signals.speech.forEach((speech, i) => {
      const { voice, mixed } = ledger.peaksAt(this.#timeOf(start + i));
      this.#waveform.append(voice, mixed, speech);
    });
    this.#frames = start + count;
    redrawPlots();
  }

  draw() {
    if (!this.#frames) return;
    this.#comparison.draw(chosenSide());
    for (const plot of [this.#waveform, ...this.#plots.values()]) plot.draw();
    const now = this.#timeOf(this.#frames);
    container.style.setProperty("--regions", this.#regions.gradient(now - SPAN_S, now));
  }
}
