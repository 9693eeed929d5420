// The list of what was heard, newest first. Each can be played back.

import { duration, signed } from "../numbers.js";

const MOST = 24;
const REASONS = {
  short_word: "A short word over the reply",
  other_talker: "Somebody else",
  wake_word: "The wake word again",
  sleep: "Sent to sleep",
  command: "A command",
  too_short: "Too short",
  no_speech: "No speech",
};

const list = document.querySelector("#requests");
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

export class Requests {
  /** How many requests there have been. */
  count = 0;
  #takeOutput;
  #playing = null;

  /** `takeOutput()` silences whatever else is playing, and gives the node to play into. */
  constructor(takeOutput) {
    this.#takeOutput = takeOutput;
  }

  add({ type, audio, start, end, snr_db: snrDb, revises, reason }) {
    const isRequest = type === "turn_end";
    const title = isRequest ? `Request ${++this.count}` : (REASONS[reason] ?? reason);
    const facts = [duration(1000 * (end - start)), `${signed(snrDb)} dB SNR`];
    if (revises) facts.push(`revises ${this.count - 1}`);
    const button = make("button", { ariaPressed: "false", onclick: () => this.#toggle(button, audio) });
    button.append(make("strong", { textContent: title }));
    button.append(make("span", { className: "note", textContent: facts.join(" · ") }));
    list.prepend(make("li", { className: isRequest ? "request" : "dropped" }));
    list.firstChild.append(button);
    list.children[MOST]?.remove();
  }

  /** Stop the one that is being played back. */
  stop() {
    this.#playing?.node.stop();
    this.#playing?.end();
  }

  async #toggle(button, audio) {
    const output = this.#takeOutput();
    const buffer = await output.context.decodeAudioData(await audio.arrayBuffer());
    const wasPlaying = this.#playing?.button === button;
    this.stop();
    if (wasPlaying) return;
    const node = new AudioBufferSourceNode(output.context, { buffer });
    const end = () => {
      this.#playing = node.onended = null;
      button.ariaPressed = "false";
    };
    this.#playing = { button, node, end };
    button.ariaPressed = "true";
    node.onended = end;
    node.connect(output);
    node.start();
  }
}
