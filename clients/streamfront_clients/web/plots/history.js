/** The latest `length` frames of a signal that has `width` values in each. */
export class History {
  #values;

  constructor(length, width) {
    this.length = length;
    this.width = width;
    /** How many frames have come, in all. */
    this.end = 0;
    this.#values = new Float32Array(length * width);
  }

  /** The index of the oldest frame that is still held. */
  get start() {
    return Math.max(this.end - this.length, 0);
  }

  /** Add frames, given one after another. */
  append(values) {
    let at = (this.end % this.length) * this.width;
    for (const value of values) this.#values[at++ % this.#values.length] = value;
    this.end += values.length / this.width;
  }

  at(frame, row) {
    return this.#values[(frame % this.length) * this.width + row];
  }

  /** Where a frame lies in a plot that is `length` columns wide and has the newest frame at its right edge. */
  column(frame) {
    return frame - this.end + this.length;
  }
}
