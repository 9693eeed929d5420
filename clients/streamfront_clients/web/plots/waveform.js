// The audio that was sent, with the voice drawn inside the noise, and over them the probability of speech.

import { History } from "./history.js";

const [VOICE, MIXED, SPEECH] = [0, 1, 2];
const COLOURS = { voice: "#eef0f7", "added noise": "#5a5f7d", speech: "#4fe0a6" };
const LEAST_FULL_SCALE = 0.1; // a quiet room should look quiet
const MARGIN = 0.08;

export class Waveform {
  #canvas;
  #history;

  constructor(panel, columns) {
    this.#canvas = panel.canvas;
    this.#history = new History(columns, 3);
    panel.showKeys(COLOURS);
  }

  /** One frame: the peaks of the audio before and after the noise went in, and the probability of speech. */
  append(voice, mixed, speech) {
    this.#history.append([voice, mixed, speech]);
  }

  draw() {
    const history = this.#history;
    const width = (this.#canvas.width = Math.round(this.#canvas.clientWidth * devicePixelRatio));
    const height = (this.#canvas.height = Math.round(this.#canvas.clientHeight * devicePixelRatio));
    const context = this.#canvas.getContext("2d");
    const frames = Array.from({ length: history.end - history.start }, (_, i) => history.start + i);
    const x = (frame) => (width * history.column(frame)) / (history.length - 1);
    const y = (level) => height * (1 - MARGIN - level * (1 - 2 * MARGIN));
    const fullScale = Math.max(LEAST_FULL_SCALE, ...frames.map((frame) => history.at(frame, MIXED)));

    for (const [row, colour] of [
      [MIXED, COLOURS["added noise"]],
      [VOICE, COLOURS.voice],
    ]) {
      const reach = (frame) => history.at(frame, row) / fullScale / 2 + 0.004;
      context.beginPath();
      for (const frame of frames) context.lineTo(x(frame), y(0.5 + reach(frame)));
      for (const frame of frames.toReversed()) context.lineTo(x(frame), y(0.5 - reach(frame)));
      context.fillStyle = colour;
      context.fill();
    }

    context.beginPath();
    for (const frame of frames) context.lineTo(x(frame), y(history.at(frame, SPEECH)));
    Object.assign(context, { strokeStyle: COLOURS.speech, lineWidth: devicePixelRatio, lineJoin: "round" });
    context.stroke();
  }
}
