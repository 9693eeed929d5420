// One stream to the server with one preset, and its results on the page.

import { Ledger } from "./ledger.js";
import { hideNotice, showNotice } from "./notice.js";
import { Scope } from "./plots/scope.js";
import { Problem } from "./problem.js";
import { Readouts, showStatus } from "./readouts.js";
import { Stream } from "./streamfront.js";
import { currentToken } from "./token.js";

const REMEDIES = {
  unauthorized: "Enter the one that it was started with: its `--token` or `STREAMFRONT_TOKEN`.",
  unreachable:
    "Check that `streamfront serve` is running. A proxy must pass on WebSocket upgrades and the `Host` header.",
  buffer_full: "The latest audio was not analysed. Check the server and the network, then choose a voice again.",
  busy: "Try again in a moment.",
  bad_audio: "Choose another file.",
};
const OTHER_REMEDY = "Try another preset, or look at the server's log.";

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export class Analysis {
  #stream;
  #ledger;
  #scope;
  #readouts;

  /** `onProblem` is called if the stream fails for good. */
  constructor(preset, rate, onProblem) {
    showStatus("connecting");
    this.#ledger = new Ledger(rate);
    this.#stream = new Stream("v1/stream", {
      query: { preset: preset.name, outputs: preset.outputs, sample_rate: rate, encoding: "f32le" },
      token: currentToken(),
      onReady: (ready) => {
        this.#scope = new Scope(ready, preset);
        this.#readouts = new Readouts(ready);
      },
      onFrames: (frames) => {
        this.#readouts.update(frames.signals.snr_db.at(-1), this.#ledger.roundTripMs(frames.inputBytes));
        this.#scope.addFrames(frames, this.#ledger);
      },
      onEvent: (event) => {
        this.#readouts.showSpeaking(event.type === "speech_start");
        this.#scope.addEvent(event);
      },
      onStatus(state, cause) {
        showStatus(state);
        if (cause) showNotice(new Problem(sentence(cause.message), "The page keeps the audio and is trying again."));
        else hideNotice();
      },
      onError({ code, message }) {
        const needsToken = code === "unauthorized";
        onProblem(new Problem(sentence(message), REMEDIES[code] ?? OTHER_REMEDY, { needsToken }));
      },
    });
  }

  /** Send a block that has the noise in it. The voice alone is only drawn. */
  send(voice, mixed) {
    this.#ledger.add(voice, mixed);
    this.#stream.send(mixed);
  }

  close() {
    this.#stream.close();
  }
}
