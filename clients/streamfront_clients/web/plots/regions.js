/** The stretches of speech that the server's events mark out. */
export class Regions {
  #spans = [];

  get speaking() {
    return this.#spans.at(-1)?.end === Infinity;
  }

  add({ type, time }) {
    if (type === "speech_start") this.#spans.push({ start: time, end: Infinity });
    else if (this.speaking) this.#spans.at(-1).end = time;
  }

  /** A CSS gradient over these times that is coloured during speech. Speech before them is forgotten. */
  gradient(from, to) {
    this.#spans = this.#spans.filter(({ end }) => end > from);
    const at = (time) => `${((100 * (Math.min(time, to) - from)) / (to - from)).toFixed(2)}%`;
    const stops = this.#spans.map(({ start, end }) => `transparent 0 ${at(start)}, var(--speech) 0 ${at(end)}`);
    return `linear-gradient(to right, ${[...stops, "transparent 0 100%"]})`;
  }
}
