// An assistant's ear and voice in a browser: the microphone and the replies go to `/v1/listen`, and requests come back.
// index.d.ts describes the options and the methods.

import { resampler } from "../audio/resampler.js";
import { given, Stream, StreamError } from "../streamfront.js";
import { Replies } from "./replies.js";
import { prepareTap } from "./tap.js";

const RATE = 16000;
const TURNED_DOWN = 0.3;
const PAIR = { channels: 2, reference_channel: 1 };
const STATES = {
  wake: "awake",
  turn_start: "speaking",
  turn_pause: "paused",
  turn_resume: "speaking",
  sleep: "asleep",
};
const REFUSALS = {
  NotAllowedError: "the browser was not allowed to use the microphone",
  NotFoundError: "no microphone was found",
};

export async function listen(server, options) {
  options = { echo: "server", givesWay: true, bufferS: 60, wake: [], ...given(options) };
  if (!["server", "browser"].includes(options.echo)) {
    throw new TypeError(`echo must be "server" or "browser", not ${options.echo}`);
  }
  return Listener.open(routeOf(server), options);
}

class Listener {
  #options;
  #context;
  #output;
  #replies;
  #stream;
  #state;
  #stateBetweenTurns;
  #isOpen = false;
  /** What to undo at the end, latest first. */
  #releases = [];

  static async open(url, options) {
    const listener = new Listener(options);
    try {
      await listener.#start(url);
    } catch (error) {
      listener.close();
      throw error;
    }
    return listener;
  }

  constructor(options) {
    this.#options = options;
    const theirs = options.context ?? options.source?.context;
    this.#context = theirs ?? new AudioContext(); // before any wait, while the click still counts
    this.#context.resume();
    if (!theirs) this.#releases.unshift(() => this.#context.close());
    this.#output = new GainNode(this.#context);
    this.#output.connect(this.#context.destination);
    this.#releases.unshift(() => this.#output.disconnect());
    this.#replies = new Replies(this.#output, (replying) => {
      if (this.#isOpen) this.#stream.command({ type: "replying", replying });
    });
  }

  get state() {
    return this.#state;
  }

  get replying() {
    return this.#replies.playing;
  }

  get output() {
    return this.#output;
  }

  async say(sound) {
    return this.#isOpen && this.#replies.say(sound);
  }

  stop() {
    this.#replies.stop();
  }

  turn(volume) {
    this.#replies.turn(volume);
  }

  startTurn() {
    this.#stream.command({ type: "start_turn" });
  }

  endTurn() {
    this.#stream.command({ type: "end_turn" });
  }

  setTimings(timings) {
    this.#stream.command({ ...timings, type: "timings" });
  }

  end() {
    this.#release();
    return this.#stream.end();
  }

  close() {
    this.#release();
    this.#stream?.close();
  }

  async #start(url) {
    const [microphone, tap] = [await this.#openSource(), await prepareTap(this.#context)];
    this.#state = (await this.#connect(url)).state;
    this.#stateBetweenTurns = String(this.#options.query?.push_to_talk) === "true" ? "asleep" : "awake";
    const resamplers = [0, 1].map(() => resampler(this.#context.sampleRate, RATE));
    const send = (...blocks) => this.#send(...blocks.map((block, i) => resamplers[i](block)));
    this.#releases.unshift(tap(microphone, this.#output, send));
    this.#isOpen = true;
  }

  async #openSource() {
    let { source, echo } = this.#options;
    if (source instanceof AudioNode) return source;
    if (!source) {
      source = await openMicrophone({ echoCancellation: echo === "browser" });
      this.#releases.unshift(() => source.getTracks().forEach((track) => track.stop()));
      const [track] = source.getAudioTracks();
      track.onended = () => this.#fail(new StreamError("microphone", "the microphone was cut off"));
    }
    const node = this.#context.createMediaStreamSource(source);
    this.#releases.unshift(() => node.disconnect());
    return node;
  }

  /** Resolves with the server's `ready`. */
  #connect(url) {
    const { wake, echo, query, token, bufferS, patienceS, retryAtFirst, onStatus } = this.#options;
    const audio = { sample_rate: RATE, encoding: "s16le", ...(echo === "server" && PAIR) };
    return new Promise((onReady, reject) => {
      this.#stream = new Stream(url, {
        ...{ token, bufferS, patienceS, retryAtFirst, onStatus, onReady },
        query: { ...(wake.length && { wake }), ...given(query), ...audio },
        onEvent: (event) => this.#take(event),
        onError: (error) => (this.#state ? this.#fail(error) : reject(error)),
      });
    });
  }

  #send(microphone, played) {
    const channels = this.#options.echo === "server" ? [microphone, played] : [microphone];
    const pcm = new Int16Array(channels.length * microphone.length);
    channels.forEach((samples, channel) => {
      samples.forEach((sample, i) => {
        pcm[channels.length * i + channel] = Math.round(32767 * Math.max(-1, Math.min(sample, 1)));
      });
    });
    this.#options.onAudio?.(microphone, played);
    if (this.#isOpen) this.#stream.send(pcm);
  }

  #take(message) {
    const event = message.audio ? { ...message, audio: wavOf(message.audio) } : message;
    if (event.type !== "interruption") this.#state = STATES[event.type] ?? this.#stateBetweenTurns;
    if (this.#options.givesWay && this.#isOpen) this.#giveWay(event.type);
    this.#options.onEvent?.(event);
    if (event.type === "turn_end") this.#options.onRequest?.(event.audio, event);
  }

  /** A new request also drops the answer to the last, if that has yet to come. */
  #giveWay(type) {
    if (["wake", "interruption", "turn_end"].includes(type)) this.stop();
    if (type === "turn_start") this.turn(TURNED_DOWN);
    if (["turn_end", "turn_dropped"].includes(type)) this.turn(1);
  }

  #fail(error) {
    this.close();
    this.#options.onError?.(error);
  }

  #release() {
    this.#isOpen = false;
    this.#replies.stop();
    for (const release of this.#releases.splice(0)) release();
  }
}

async function openMicrophone(processing) {
  if (!navigator.mediaDevices) {
    throw new StreamError("microphone", "browsers offer the microphone only over HTTPS or on localhost");
  }
  const audio = { noiseSuppression: false, autoGainControl: false, ...processing };
  return navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new StreamError("microphone", REFUSALS[error.name] ?? `the microphone could not be opened: ${error.message}`);
  });
}

function routeOf(server) {
  const url = new URL(server, globalThis.document?.baseURI);
  url.pathname = url.pathname.replace(/(\/v1\/listen)?\/?$/, "/v1/listen");
  return url;
}

function wavOf(base64) {
  const text = atob(base64);
  return new Blob([new Uint8Array(text.length).map((_, i) => text.charCodeAt(i))], { type: "audio/wav" });
}
