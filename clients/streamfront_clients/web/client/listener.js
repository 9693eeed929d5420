// An assistant's ear and voice in a browser: the microphone and the replies go to `/v1/listen`, and requests come back.
// index.d.ts describes the options and the methods.

import { resampler } from "../audio/resampler.js";
import { given, Stream, StreamError } from "../streamfront.js";
import { decode, Replies } from "./replies.js";
import { prepareTap } from "./tap.js";

const RATE = 16000;
const TURNED_DOWN = 0.3;
const MOST_CHANNELS = 31; // an audio node has up to 32, and the reference takes one
const TURNS = {
  turn_start: "speaking",
  turn_pause: "paused",
  turn_resume: "speaking",
  turn_end: null,
  turn_dropped: null,
};
const REFUSALS = {
  NotAllowedError: "the browser was not allowed to use the microphone",
  NotFoundError: "no microphone was found",
};

export async function listen(server, options) {
  options = { channels: 1, echo: "server", givesWay: true, bufferS: 60, ...given(options) };
  if (!["server", "browser"].includes(options.echo)) {
    throw new TypeError(`echo must be "server" or "browser", not ${options.echo}`);
  }
  if (!(Number.isInteger(options.channels) && options.channels >= 1 && options.channels <= MOST_CHANNELS)) {
    throw new TypeError(`channels must be a whole number from 1 to ${MOST_CHANNELS}, not ${options.channels}`);
  }
  return Listener.open(routeOf(server), options);
}

class Listener {
  #options;
  #context;
  #output;
  #replies;
  /** All that the loudspeaker plays, and what plays into it for `played`. */
  #reference;
  #elsewhere;
  #stream;
  #ready = null;
  #isAwake = false;
  /** "speaking" or "paused", within a turn. */
  #turn = null;
  #announcements = Promise.resolve();
  #changed = Promise.withResolvers();
  #isOpen = false;
  /** What to undo at the end, latest first. */
  #releases = [];

  static async open(url, options) {
    const listener = new Listener(options);
    options.signal?.addEventListener("abort", () => listener.close());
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
    this.#reference = this.#output.connect(new GainNode(this.#context));
    this.#releases.unshift(() => this.#output.disconnect());
    this.#elsewhere = new Replies(this.#reference);
    const onPlaying = (kind, before) => {
      if (this.#isOpen) this.#stream.command({ type: kind ?? before, [kind ?? before]: Boolean(kind) });
    };
    this.#replies = new Replies(this.#output, onPlaying, () => options.givesWay && this.#until(() => !this.#turn));
  }

  get state() {
    return this.#turn ?? (this.#isAwake ? "awake" : "asleep");
  }

  get replying() {
    return this.#replies.playing === "replying";
  }

  get announcing() {
    return this.#replies.playing === "announcing";
  }

  get output() {
    return this.#output;
  }

  async say(sound, options) {
    return this.#isOpen && this.#replies.say(sound, "replying", options?.onStart).finally(() => this.#notify());
  }

  announce(sound, options) {
    const ready = Promise.all([decode(this.#context, sound), this.#announcements]);
    const said = ready.then(([buffer]) => this.#announce(buffer, options?.expectAnswer));
    this.#announcements = Promise.allSettled([said, this.#announcements]);
    return said;
  }

  async played(sound) {
    await this.#elsewhere.say(sound);
  }

  interrupted() {
    this.#elsewhere.stop();
  }

  stop() {
    this.#replies.stop();
  }

  wake() {
    this.#stream.command({ type: "wake" });
    if (this.#options.givesWay) this.stop();
  }

  sleep() {
    this.#stream.command({ type: "sleep" });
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

  /** A stop may come before it has begun. It then waits again, so that it is never dropped. */
  async #announce(buffer, expectAnswer) {
    let [hasBegun, isWhole] = [false, false];
    const onStart = () => {
      hasBegun = true;
      if (expectAnswer) this.#stream.command({ type: "wake" }); // now, since an answer may begin before the end
    };
    while (!hasBegun) {
      await this.#until(() => !this.#turn && !this.#replies.isBusy);
      if (!this.#isOpen) break;
      isWhole = await this.#replies.say(buffer, "announcing", onStart);
    }
    return isWhole;
  }

  async #until(isSo) {
    while (this.#isOpen && !isSo()) await this.#changed.promise;
  }

  #notify() {
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  async #start(url) {
    const { channels } = this.#options;
    const [microphone, tap] = [await this.#openSource(), await prepareTap(this.#context, channels)];
    this.#options.signal?.throwIfAborted();
    await this.#connect(url);
    this.#options.signal?.throwIfAborted();
    const resamplers = Array.from({ length: channels + 1 }, () => resampler(this.#context.sampleRate, RATE));
    const send = (...blocks) => this.#send(blocks.map((block, i) => resamplers[i](block)));
    this.#releases.unshift(tap(microphone, this.#reference, send));
    this.#isOpen = true;
  }

  async #openSource() {
    let { source, echo, channels } = this.#options;
    if (source instanceof AudioNode) return source;
    if (!source) {
      source = await openMicrophone({
        echoCancellation: echo === "browser",
        ...(channels > 1 && { channelCount: channels }),
      });
      this.#releases.unshift(() => source.getTracks().forEach((track) => track.stop()));
      const [track] = source.getAudioTracks();
      track.onended = () => this.#fail(new StreamError("microphone", "the microphone was cut off"));
    }
    const opened = source.getAudioTracks()[0]?.getSettings().channelCount;
    if (opened < channels) {
      throw new StreamError("microphone", `channels is ${channels}, but the browser gives only ${opened}`);
    }
    const node = this.#context.createMediaStreamSource(source);
    this.#releases.unshift(() => node.disconnect());
    return node;
  }

  /** Resolves once the server is ready. */
  #connect(url) {
    const { wake, commands, sensitivity, liveAudio, channels, echo, query, signal } = this.#options;
    const { token, bufferS, patienceS, retryAtFirst, onStatus, onWarning } = this.#options;
    const hearing = { wake: listed(wake), commands: listed(commands), sensitivity, live_audio: liveAudio };
    const sent = echo === "server" ? { channels: channels + 1, reference_channel: channels } : { channels };
    const audio = { sample_rate: RATE, encoding: "s16le", ...sent };
    return new Promise((resolve, reject) => {
      signal?.addEventListener("abort", resolve);
      this.#stream = new Stream(url, {
        ...{ token, bufferS, patienceS, retryAtFirst, onStatus, onWarning },
        query: { ...hearing, ...given(query), ...audio },
        onReady: (ready) => {
          [this.#ready, this.#isAwake] = [ready, ready.state === "awake"];
          resolve();
        },
        onEvent: (event) => this.#take(event),
        onError: (error) => (this.#ready ? this.#fail(error) : reject(error)),
      });
    });
  }

  /** The last block is what was played. */
  #send(blocks) {
    const [microphone, played] = [blocks[0], blocks.at(-1)];
    const channels = this.#options.echo === "server" ? blocks : blocks.slice(0, -1);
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
    const event = message.audio ? { ...message, audio: audioOf(message) } : message;
    const { type } = event;
    if (type in TURNS) this.#turn = TURNS[type];
    if (type === "wake" || (type === "turn_start" && this.#ready.wake.length)) this.#isAwake = true;
    if (type === "sleep") this.#isAwake = false;
    if (this.#options.givesWay && this.#isOpen) this.#giveWay(event);
    this.#notify();
    this.#options.onEvent?.(event);
    if (event.type === "turn_end") this.#options.onRequest?.(event.audio, event);
  }

  /** A new request also drops the answer to the last, if that has yet to come. */
  #giveWay({ type, word }) {
    if (["interruption", "turn_end"].includes(type) || (type === "wake" && word)) this.stop();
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
    this.#elsewhere.stop();
    this.#notify();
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

/** Phrases for a URL, where a comma stands between two. */
function listed(phrases = []) {
  return String([phrases].flat().map((phrase) => phrase.replaceAll(",", " "))) || undefined;
}

function routeOf(server) {
  const url = new URL(server, globalThis.document?.baseURI);
  url.pathname = url.pathname.replace(/(\/v1\/listen)?\/?$/, "/v1/listen");
  return url;
}

function audioOf({ type, audio }) {
  const text = atob(audio);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return type === "turn_audio" ? new Int16Array(bytes.buffer) : new Blob([bytes], { type: "audio/wav" });
}
