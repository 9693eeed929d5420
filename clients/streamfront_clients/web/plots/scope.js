// One stream's plots, stacked on one time axis.

import { Heatmap } from "./heatmap.js";
import { WAVEFORM, heatmapsFor } from "./layout.js";
import { Panel } from "./panel.js";
import { Regions } from "./regions.js";
import { Waveform } from "./waveform.js";

const SPAN_S = 8; // as the time axis in index.html says

const container = document.querySelector("#panels");
let showing = null;
new ResizeObserver(() => showing?.redraw()).observe(container);

export class Scope {
  #timeOf;
  #waveform;
  #heatmaps = new Map();
  #regions = new Regions();
  #frames = 0;
  #drawPending = false;

  constructor(ready, preset) {
    this.#timeOf = (frame) => ready.first_time + (frame * ready.hop_ms) / 1000;
    const columns = Math.round((1000 * SPAN_S) / ready.hop_ms);
    const panels = [new Panel(WAVEFORM)];
    this.#waveform = new Waveform(panels[0], columns);
    for (const plot of heatmapsFor(ready, preset)) {
      panels.push(new Panel(plot));
      this.#heatmaps.set(plot.signal, new Heatmap(panels.at(-1), columns, plot));
    }
    container.replaceChildren(...panels.map((panel) => panel.element));
    showing = this;
  }

  addEvent(event) {
    this.#regions.add(event);
  }

  /** `ledger` knows the audio that these frames came from. */
  addFrames({ start, count, signals }, ledger) {
    for (const [name, heatmap] of this.#heatmaps) heatmap.append(signals[name]);
    signals.speech.forEach((speech, i) => {
      const { voice, mixed } = ledger.peaksAt(this.#timeOf(start + i));
      this.#waveform.append(voice, mixed, speech);
    });
    this.#frames = start + count;
    this.redraw();
  }

  redraw() {
    if (this.#drawPending || !this.#frames) return;
    this.#drawPending = true;
    requestAnimationFrame(() => {
      this.#drawPending = false;
      if (showing !== this) return;
      for (const plot of [this.#waveform, ...this.#heatmaps.values()]) plot.draw();
      const now = this.#timeOf(this.#frames);
      container.style.setProperty("--regions", this.#regions.gradient(now - SPAN_S, now));
    });
  }
}
