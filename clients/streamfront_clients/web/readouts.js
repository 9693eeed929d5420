// The row of figures above the plots.

import { duration, signed } from "./numbers.js";
import { NO_VALUE } from "./status.js";

const NO_SPEECH_YET_DB = -20;
const REFRESH_MS = 250; // figures that change faster cannot be read

const [speech, snr, roundTrip, lookAhead] = ["speech", "snr", "round-trip", "look-ahead"].map((id) =>
  document.getElementById(id),
);

export class Readouts {
  speaking = false;
  #latencyMs;
  #roundTrips = [];
  #shownAt = -Infinity;

  constructor(ready) {
    this.#latencyMs = ready.latency_ms;
  }

  /** The round trip shown is the median of those since the last refresh. */
  update(snrDb, roundTripMs) {
    if (speech.dataset.speaking !== String(this.speaking)) {
      speech.dataset.speaking = this.speaking;
      speech.textContent = this.speaking ? "Speech" : "Pause";
    }
    this.#roundTrips.push(roundTripMs);
    if (performance.now() - this.#shownAt < REFRESH_MS) return;
    this.#shownAt = performance.now();
    const sorted = this.#roundTrips.splice(0).sort((a, b) => a - b);
    roundTrip.textContent = duration(sorted[sorted.length >> 1]);
    snr.textContent = snrDb > NO_SPEECH_YET_DB ? `${signed(snrDb)} dB` : NO_VALUE;
    lookAhead.textContent = duration(this.#latencyMs);
  }
}
