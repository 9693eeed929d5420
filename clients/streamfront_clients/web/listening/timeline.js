// The last seconds of a conversation: both waveforms, with the turns behind them and the events above.

import { peak } from "../audio/blocks.js";
import { paced } from "../plots/pacing.js";
import { keys } from "../plots/legend.js";

const SPAN_S = 20; // as the time axis in listening.html says
const RATE = 16000;
const COLOURS = { awake: "#8fb8ff", request: "#4fe0a6", dropped: "#9aa2b8", reply: "#fc9a6c" };
const [VOICE, LABEL] = ["#eef0f7", "#ffcf70"];
const LEAST_FULL_SCALE = 0.1;
/** Where things lie, as shares of the height from the top. */
const [BAND, HEARD, PLAYED] = [0.7, { middle: 0.42, reach: 0.23 }, { middle: 0.85, reach: 0.12 }];

const figure = document.querySelector("#timeline");
const canvas = figure.querySelector("canvas");
let showing = null;
const redraw = paced(() => showing?.draw());

figure.querySelector(".legend").append(...keys(COLOURS));
new ResizeObserver(redraw).observe(canvas);

export class Timeline {
  #now = 0;
  #blocks = [];
  /** `{kind, start, end}`, where an open one ends at infinity. */
  #spans = [];
  #marks = [];

  constructor(isAwake) {
    if (isAwake) this.#open("awake", 0);
  }

  /** The seconds of audio so far. */
  get now() {
    return this.#now;
  }

  addAudio(heard, played) {
    showing = this;
    this.#blocks.push({ time: this.#now, heard: peak(heard), played: peak(played) });
    this.#now += heard.length / RATE;
    const isInView = ({ time, end = time }) => end > this.#now - SPAN_S;
    while (!isInView(this.#blocks[0])) this.#blocks.shift();
    [this.#spans, this.#marks] = [this.#spans.filter(isInView), this.#marks.filter(isInView)];
    redraw();
  }

  /** `request` is the number of the latest one. */
  addEvent({ type, time, word, start, end, revises }, request) {
    const named = word?.replaceAll("_", " ") ?? type;
    const label = ["wake", "command", "interruption", "ignored", "sleep"].includes(type) && named;
    if (label) this.#marks.push({ time, label });
    if (type === "wake" && !this.#opened("awake")) this.#open("awake", time);
    if (type === "sleep") Object.assign(this.#opened("awake") ?? {}, { end: time });
    if (type === "turn_start") this.#open("request", time);
    if (type === "turn_end" && revises) this.#spans = this.#spans.filter(({ number }) => number !== request - 1);
    if (type === "turn_end") Object.assign(this.#opened("request") ?? {}, { start, end, number: request });
    if (type === "turn_dropped") Object.assign(this.#opened("request") ?? {}, { kind: "dropped", start, end });
    redraw();
  }

  draw() {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = canvas.getContext("2d");
    const x = (time) => width * (1 + (Math.min(time, this.#now) - this.#now) / SPAN_S);
    const fill = (colour, alpha = 1) => Object.assign(context, { fillStyle: colour, globalAlpha: alpha });
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = "600 11.5px Inter, system-ui, sans-serif";

    const [top, bottom] = [22, BAND * height];
    for (const { kind, start, end, number } of this.#spans) {
      const [left, length] = [x(start), x(end) - x(start)];
      if (kind !== "awake") fill(COLOURS[kind], 0.2).fillRect(left, top, length, bottom - top - 5);
      fill(COLOURS[kind]).fillRect(left, kind === "awake" ? bottom - 3 : top, length, 3);
      if (number) context.fillText(number, left + 5, top + 17);
    }

    const fullScale = Math.max(LEAST_FULL_SCALE, ...this.#blocks.map(({ heard, played }) => Math.max(heard, played)));
    for (const [side, colour, { middle, reach }] of [
      ["heard", VOICE, HEARD],
      ["played", COLOURS.reply, PLAYED],
    ]) {
      const offset = (block) => (height * reach * block[side]) / fullScale + 0.4;
      context.beginPath();
      for (const block of this.#blocks) context.lineTo(x(block.time), height * middle - offset(block));
      for (const block of this.#blocks.toReversed()) context.lineTo(x(block.time), height * middle + offset(block));
      fill(colour).fill();
    }

    let taken = -Infinity; // a label that would run into the one before is left out
    for (const { time, label } of this.#marks) {
      const left = x(time) - 5 - context.measureText(label).width;
      fill(LABEL).fillRect(x(time), 5, 1, bottom - 5);
      if (left > taken) context.fillText(label, left, 15);
      taken = x(time);
    }
  }

  #open(kind, start) {
    this.#spans.push({ kind, start, end: Infinity });
  }

  #opened(wanted) {
    return this.#spans.findLast(({ kind, end }) => kind === wanted && end === Infinity);
  }
}
