// The status light and the row of figures above the plots.

import { signed } from "./numbers.js";

const STATES = { stopped: "Stopped", connecting: "Connecting…", live: "Live", reconnecting: "Reconnecting…" };
const NO_VALUE = "–";
const NO_SPEECH_YET_DB = -20;
const REFRESH_MS = 250; // figures that change faster cannot be read

const [status, speech, snr, roundTrip, lookAhead] = ["status", "speech", "snr", "round-trip", "look-ahead"].map((id) =>
  document.getElementById(id),
);

export function showStatus(state) {
  status.dataset.state = state;
  status.textContent = STATES[state];
}

export function clearReadouts() {
  for (const readout of [speech, snr, roundTrip, lookAhead]) readout.textContent = NO_VALUE;
  delete speech.dataset.speaking;
}

export class Readouts {
  #roundTrips = [];
  #shownAt = -Infinity;

  constructor(ready) {
    lookAhead.textContent = `${Math.round(ready.latency_ms)} ms`;
    this.showSpeaking(false);
  }

  showSpeaking(speaking) {
    speech.dataset.speaking = speaking;
    speech.textContent = speaking ? "Speech" : "Pause";
  }

  /** The round trip shown is the median of those since the last refresh. */
  update(snrDb, roundTripMs) {
    this.#roundTrips.push(roundTripMs);
    if (performance.now() - this.#shownAt < REFRESH_MS) return;
    this.#shownAt = performance.now();
    const sorted = this.#roundTrips.splice(0).sort((a, b) => a - b);
    const median = sorted[sorted.length >> 1];
    roundTrip.textContent = `${median.toFixed(median < 10 ? 1 : 0)} ms`;
    snr.textContent = snrDb > NO_SPEECH_YET_DB ? `${signed(snrDb)} dB` : NO_VALUE;
  }
}
