// What the page knows of the audio that it sent, kept until the frames for that audio have come back.

import { peak } from "./audio/blocks.js";

export class Ledger {
  #bytesPerS;
  #bytes = 0;
  #blocks = [];

  constructor(rate) {
    this.#bytesPerS = rate * Float32Array.BYTES_PER_ELEMENT;
  }

  /** Note a block as it is sent: the voice alone, and with the noise. */
  add(voice, mixed) {
    this.#bytes += mixed.byteLength;
    this.#blocks.push({ end: this.#bytes, sentAt: performance.now(), voice: peak(voice), mixed: peak(mixed) });
  }

  /** The time since the block that holds the last of these bytes was sent. */
  roundTripMs(inputBytes) {
    return performance.now() - this.#blocks.find(({ end }) => end >= inputBytes).sentAt;
  }

  /** The peaks of the block at this time in the stream. Earlier blocks are forgotten. */
  peaksAt(seconds) {
    while (this.#blocks.length > 1 && this.#blocks[0].end < seconds * this.#bytesPerS) this.#blocks.shift();
    return this.#blocks[0];
  }
}
