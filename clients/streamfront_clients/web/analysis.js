// One stream to the server with one preset, and its results on the page.

import { ANALYSIS_RATE, joined } from "./audio/blocks.js";
import { Sides } from "./audio/sides.js";
import { Ledger } from "./ledger.js";
import { Scope } from "./plots/scope.js";
import { problemOf } from "./problem.js";
import { Readouts } from "./readouts.js";
import { showConnection, showStatus } from "./status.js";
import { Stream } from "./streamfront.js";
import { currentToken } from "./token.js";

const OVERDUE_MS = 2000; // a dead connection takes the client much longer to be sure of
const BEHIND_MS = 500;

export class Analysis {
  #stream;
  #ledger;
  #sides;
  #scope;
  #readouts;
  #overdue;
  #unsent = [];
  #roundTripMs = 0;
  /** The stream has yet to begin, and the server is away or busy. Audio kept meanwhile would only be stale. */
  #isHeldUp = false;

  /**
   * `onAudio` is called with the next samples of both sides, and `onProblem` if the stream fails for good.
   * `onLost` is called if the server has been away for too long to resume. `retryAtFirst` is the client's.
   */
  constructor(preset, rate, { onAudio, onProblem, onLost, retryAtFirst }) {
    showStatus("connecting");
    this.#ledger = new Ledger(rate);
    this.#sides = new Sides(rate);
    this.#stream = new Stream("v1/stream", {
      query: {
        preset: preset.name,
        outputs: preset.outputs,
        sample_rate: rate,
        analysis_rate: ANALYSIS_RATE,
        encoding: "f32le",
      },
      token: currentToken(),
      retryAtFirst,
      patienceS: Infinity,
      onReady: (ready) => {
        this.#scope = new Scope(ready, preset);
        this.#readouts = new Readouts(ready);
      },
      onFrames: (frames) => {
        const audio = this.#sides.pair(frames.signals.audio);
        onAudio(audio);
        this.#showLive();
        this.#roundTripMs = this.#ledger.roundTripMs(frames.inputBytes);
        this.#readouts.update(frames.signals.snr_db.at(-1), this.#roundTripMs);
        this.#scope.addFrames(frames, audio, this.#ledger);
      },
      onEvent: (event) => {
        this.#readouts.speaking = event.type === "speech_start";
        this.#scope.addEvent(event);
      },
      onStatus: (state, cause) => {
        clearTimeout(this.#overdue);
        this.#isHeldUp = state !== "live" && !this.#scope;
        showConnection(state, cause, !this.#isHeldUp);
        if (state === "live") this.#showLive();
      },
      onError: (error) => (error.code === "buffer_full" ? onLost() : onProblem(problemOf(error))),
    });
  }

  /** Send a block that has the noise in it. The voice alone is only drawn. */
  send(voice, mixed) {
    if (this.#isHeldUp) return;
    this.#ledger.add(voice, mixed);
    this.#sides.add(mixed);
    if (this.#unsent.push(mixed) === 1) this.#flushSoon();
  }

  close() {
    clearTimeout(this.#overdue);
    this.#unsent = [];
    this.#stream.close();
  }

  /** A page that has fallen behind sends fewer and longer messages, which cost it less, and so catches up. */
  #flushSoon() {
    const flush = () => this.#unsent.length && this.#stream.send(joined(this.#unsent.splice(0)));
    if (this.#roundTripMs < BEHIND_MS) queueMicrotask(flush);
    else setTimeout(flush, BEHIND_MS / 2);
  }

  /** The page is live for only as long as frames keep coming. */
  #showLive() {
    showStatus("live");
    clearTimeout(this.#overdue);
    this.#overdue = setTimeout(showStatus, OVERDUE_MS, "waiting");
  }
}
