// A client for streamfront's WebSocket, in one file with no imports. See docs/browsers.md.
//
//   const stream = new Stream("v1/stream", { query: { sample_rate: 48000, encoding: "f32le" }, onFrames });
//   stream.send(samples);
//   await stream.end();
//
// It keeps the latest snapshot and the audio since. When the connection breaks it resumes from there, and
// the callbacks see every frame and event exactly once.

const VERSION = 1;
const OFFERS = ["streamfront", "streamfront.waiting", "streamfront.warnings"];
const HEADER_BYTES = 24;
const SAMPLE_BYTES = { s16le: 2, f32le: 4, mulaw: 1, alaw: 1, opus: 0.25 }; // the last is only typical
const SNAPSHOTS_PER_BUFFER = { small: 16, large: 4 }; // a listener's holds seconds of audio, and an array's megabytes
const [FIRST_WAIT_S, LONGEST_WAIT_S] = [0.2, 3];
const BEAT_S = 3;
const SILENT_BEATS = 4; // a connection that says nothing for this many beats counts as cut

/** `code` is the server's, or one of the client's own: `unreachable`, `buffer_full` and `closed`. */
export class StreamError extends Error {
  name = "StreamError";

  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export class Stream {
  #url;
  #route;
  #options;
  #backlog = new Backlog();
  /** The commands that no snapshot covers yet, each with the count of bytes before it. */
  #commands = [];
  #commandsBeforeSnapshot = 0;
  #capacity;
  #waitingForRoom = [];
  #outcome = Promise.withResolvers();
  #failure = null;
  #ending = false;

  #ready = null;
  #snapshot = null;
  #eventsBeforeSnapshot = 0;
  #delivered = { frames: 0, events: 0 };

  /** The present connection and how far it has got; null between connections. */
  #link = null;
  /** The failed attempts since the stream last made progress. */
  #outage = null;
  #timer;

  /**
   * @param {string | URL} url The route `/v1/stream` or `/v1/listen`: absolute (ws or http), or relative to the page.
   * @param {object} [options]
   * @param {object} [options.query] The URL's parameters: `preset`, `outputs`, `sample_rate`, `encoding`, ...
   * @param {object} [options.config] A config's settings, in place of a preset.
   * @param {string} [options.token] The server's token.
   * @param {number} [options.bufferS] The most audio to keep for resuming, in seconds.
   * @param {number} [options.patienceS] How long to go on reconnecting, in seconds.
   * @param {boolean} [options.retryAtFirst] Retry even the first connection, which otherwise fails at once.
   * @param {function} [options.onReady] Called once, with the server's `ready` message.
   * @param {function} [options.onFrames] Called with `{start, count, inputBytes, signals}`.
   * @param {function} [options.onEvent] Called with `{type, time}` when speech starts or ends, or a listener's event.
   * @param {function} [options.onStatus] Called with "live", or with "reconnecting" or "waiting" and the cause.
   * @param {function} [options.onWarning] Called with a text that names a fault in the audio. By default it is logged.
   * @param {function} [options.onError] Called once, with the `StreamError` that ended the stream.
   */
  constructor(url, options = {}) {
    this.#options = { bufferS: 30, patienceS: 60, ...given(options) };
    this.#url = new URL(url, globalThis.document?.baseURI ?? globalThis.location?.href);
    this.#url.protocol = this.#url.protocol.replace("http", "ws");
    this.#url.hash = ""; // a WebSocket would refuse it, and quote it, and it may hold a token
    const query = this.#url.searchParams;
    this.#route = this.#url.pathname.endsWith("/listen") ? "listen" : "stream";
    for (const [name, value] of Object.entries(given(options.query))) query.set(name, value);
    if (this.#route === "stream") query.set("format", "binary");
    const rate = (query.get("sample_rate") ?? 16000) * (query.get("channels") ?? 1);
    this.#capacity = this.#options.bufferS * rate * SAMPLE_BYTES[this.#encoding];
    this.#outcome.promise.catch(() => {}); // `onError` tells those who never call `end`
    this.#connect();
  }

  /**
   * Send audio: an ArrayBuffer or a typed array in the stream's encoding. It is copied.
   * Live audio need not wait. With a recording, await the result, which resolves once there is room for more.
   */
  send(audio) {
    this.#checkOpen();
    const bytes = copyOfBytes(audio, this.#encoding);
    if (!bytes.length) {
      if (this.#encoding === "opus") this.command({ type: "gap" }); // as a command, it keeps its place on resuming
    } else if (this.#backlog.size + bytes.length > this.#capacity) {
      const message = `the buffer of ${this.#options.bufferS} s ran out before the server had taken its audio`;
      this.#fail(new StreamError("buffer_full", message));
    } else {
      this.#backlog.append(bytes);
      this.#pump();
    }
    return this.#hasRoom ? Promise.resolve() : new Promise((resolve) => this.#waitingForRoom.push(resolve));
  }

  /** Send a message such as `{ type: "end_turn" }`. It acts after the audio so far, even on resuming. */
  command(message) {
    this.#checkOpen();
    this.#commands.push({ at: this.#backlog.end, message });
    this.#pump();
  }

  /** Say that the audio is over. Resolves after the last frames have been delivered. */
  end() {
    this.#ending = true;
    this.#pump();
    return this.#outcome.promise;
  }

  /** Abandon the stream at once. No callback follows. */
  close() {
    this.#abandon(new StreamError("closed", "the stream was closed"));
  }

  get #encoding() {
    return this.#url.searchParams.get("encoding") ?? "s16le";
  }

  get #hasRoom() {
    return this.#failure || !(this.#backlog.size > this.#capacity / 2);
  }

  #checkOpen() {
    if (this.#failure) throw this.#failure;
    if (this.#ending) throw new StreamError("closed", "the stream has ended; open another for more audio");
  }

  #connect() {
    const [token, config] = [this.#options.token?.trim(), this.#options.config];
    const offers = [...OFFERS, ...(token ? [`streamfront.token.${base64url(token)}`] : [])];
    const socket = new WebSocket(this.#url, offers);
    const sent = this.#backlog.start;
    const opening = this.#snapshot ? { ...this.#snapshot, type: "restore" } : config && { type: "configure", config };
    const counts = { events: this.#eventsBeforeSnapshot, commands: this.#commandsBeforeSnapshot, silentBeats: 0 };
    this.#link = { socket, opening, sent, snapshotAskedAt: sent, ...counts };
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = () => this.#broken();
    this.#beatEvery(BEAT_S);
  }

  #disconnect() {
    clearTimeout(this.#timer);
    if (this.#link) Object.assign(this.#link.socket, { onmessage: null, onclose: null }).close();
    this.#link = null;
  }

  #say(message) {
    this.#link.socket.send(JSON.stringify(message));
  }

  /** Send whatever this connection has not had yet. */
  #pump() {
    const link = this.#link;
    if (!link?.ready || link.ended || link.socket.readyState !== WebSocket.OPEN) return;
    const size = this.#route === "listen" || link.ready.audio.array ? "large" : "small";
    this.#sendDueCommands();
    for (const piece of this.#backlog.pieces(link.sent, link.ready.max_message_bytes)) {
      link.socket.send(piece);
      link.sent += piece.length;
      this.#sendDueCommands();
      if (link.sent - link.snapshotAskedAt >= this.#capacity / SNAPSHOTS_PER_BUFFER[size]) {
        link.snapshotAskedAt = link.sent;
        this.#say({ type: "snapshot" });
      }
    }
    link.ended = this.#ending;
    if (link.ended) this.#say({ type: "end" });
  }

  #sendDueCommands() {
    const link = this.#link;
    for (const { at, message } of this.#commands.slice(link.commands - this.#commandsBeforeSnapshot)) {
      if (at > link.sent) return;
      this.#say(message);
      link.commands++;
    }
  }

  /** A quiet stream asks for something, which keeps it open and, unlike `keepalive`, shows that the server is there. */
  #beatEvery(seconds) {
    const [link, type] = [this.#link, this.#route === "listen" ? "ping" : "snapshot"];
    clearTimeout(this.#timer);
    this.#timer = setInterval(() => {
      if (++link.silentBeats > SILENT_BEATS) this.#broken();
      else if (link.silentBeats > 1 && link.ready && !link.ended) this.#say({ type });
    }, 1000 * seconds);
  }

  #receive(data) {
    const link = this.#link;
    link.silentBeats = 0;
    if (typeof data !== "string") return this.#takeFrames(data);
    const message = JSON.parse(data);
    if (link.ready?.events.includes(message.type)) return this.#takeEvent(message);
    switch (message.type) {
      case "ready":
        return this.#takeReady(message);
      case "snapshot":
        return link.ready && this.#takeSnapshot(message); // an earlier one is not of our stream
      case "waiting":
        return this.#options.onStatus?.("waiting", message);
      case "warning":
        return (this.#options.onWarning ?? console.warn)(message.message);
      case "pong":
        return void (this.#outage = null);
      case "done":
        this.#disconnect();
        return this.#outcome.resolve();
      case "error": {
        const error = new StreamError(message.code, message.message);
        return message.retry_after_s === null ? this.#fail(error) : this.#retry(error, message.retry_after_s);
      }
    }
  }

  #takeEvent(event) {
    if (++this.#link.events <= this.#delivered.events) return;
    this.#delivered.events = this.#link.events;
    this.#options.onEvent?.(event);
  }

  #takeReady(ready) {
    const link = this.#link;
    if (ready.version !== VERSION) {
      return this.#fail(new StreamError("bad_message", `the server speaks version ${ready.version}, not ${VERSION}`));
    }
    if (link.opening) {
      this.#say(link.opening); // answered by another `ready`
      link.opening = null;
      return;
    }
    const first = !this.#ready;
    this.#ready = link.ready = ready;
    this.#beatEvery(Math.min(BEAT_S, ready.idle_s / SILENT_BEATS));
    this.#pump();
    if (first) this.#options.onReady?.(ready);
    if (!this.#failure) this.#options.onStatus?.("live");
  }

  #takeSnapshot(snapshot) {
    this.#snapshot = snapshot;
    this.#eventsBeforeSnapshot = this.#link.events;
    this.#commands.splice(0, (snapshot.commands ?? 0) - this.#commandsBeforeSnapshot);
    this.#commandsBeforeSnapshot = snapshot.commands ?? 0;
    this.#backlog.forgetBefore(snapshot.input_bytes);
    this.#outage = null;
    this.#offerRoom();
  }

  #takeFrames(buffer) {
    const frames = readFrames(buffer, this.#ready.signals, this.#delivered.frames);
    if (!frames.count) return;
    this.#delivered.frames += frames.count;
    this.#options.onFrames?.(frames);
  }

  #offerRoom() {
    if (this.#hasRoom) for (const resolve of this.#waitingForRoom.splice(0)) resolve();
  }

  /** A server that has never answered is most likely a wrong address, so that is not retried. */
  #broken() {
    const error = new StreamError("unreachable", `no answer from ${this.#url.origin}${this.#url.pathname}`);
    if (this.#ready || this.#outage || this.#options.retryAtFirst) this.#retry(error, 0);
    else this.#fail(error);
  }

  #retry(cause, leastWaitS) {
    this.#outage ??= { since: performance.now(), attempts: 0 };
    if (performance.now() - this.#outage.since > 1000 * this.#options.patienceS) return this.#fail(cause);
    const backOffS = Math.min(FIRST_WAIT_S * 2 ** this.#outage.attempts++, LONGEST_WAIT_S);
    const waitS = leastWaitS + backOffS * (0.5 + Math.random() / 2); // so that clients do not all return at once
    this.#disconnect();
    this.#timer = setTimeout(() => this.#connect(), 1000 * waitS);
    this.#options.onStatus?.("reconnecting", cause);
  }

  #fail(error) {
    this.#abandon(error);
    this.#options.onError?.(error);
  }

  #abandon(error) {
    this.#failure ??= error;
    this.#disconnect();
    this.#outcome.reject(error);
    this.#offerRoom();
  }
}

/** The input bytes from `start` to `end`: those that no snapshot covers yet. */
class Backlog {
  start = 0;
  end = 0;
  #chunks = [];

  get size() {
    return this.end - this.start;
  }

  append(bytes) {
    this.#chunks.push({ at: this.end, bytes });
    this.end += bytes.length;
  }

  forgetBefore(offset) {
    this.#chunks = this.#chunks.filter(({ at, bytes }) => at + bytes.length > offset);
    this.start = offset;
  }

  /** The bytes from `offset` on, in pieces of at most `longest`. */
  *pieces(offset, longest) {
    const first = this.#chunks.findLastIndex(({ at }) => at <= offset);
    for (const { at, bytes } of this.#chunks.slice(first)) {
      for (let i = Math.max(offset - at, 0); i < bytes.length; i += longest) yield bytes.subarray(i, i + longest);
    }
  }
}

/** These options, less those that are undefined or null, which would otherwise hide their defaults. */
export function given(options) {
  return Object.fromEntries(Object.entries(options ?? {}).filter(([, value]) => value !== undefined && value !== null));
}

/** A binary message's frames, less those before the index `from`. */
function readFrames(buffer, signals, from) {
  const header = new DataView(buffer);
  const count = header.getUint32(4, true);
  const [start, inputBytes] = [8, 16].map((at) => Number(header.getBigUint64(at, true)));
  const repeated = Math.min(from - start, count);
  const frames = { start: start + repeated, count: count - repeated, inputBytes, signals: {} };
  let values = new Float32Array(buffer, HEADER_BYTES);
  for (const { name, size } of signals) {
    const width = size ?? 1;
    frames.signals[name] = values.subarray(repeated * width, count * width);
    values = values.subarray(count * width);
  }
  return frames;
}

function copyOfBytes(audio, encoding) {
  if (audio instanceof ArrayBuffer) return new Uint8Array(audio).slice();
  const fitting = { s16le: Int16Array, f32le: Float32Array }[encoding] ?? Uint8Array;
  if (!(audio instanceof fitting || audio instanceof Uint8Array)) {
    throw new TypeError(`audio in ${encoding} must be ${fitting.name} or bytes, not ${audio?.constructor.name}`);
  }
  return new Uint8Array(audio.buffer, audio.byteOffset, audio.byteLength).slice();
}

function base64url(text) {
  const base64 = btoa(String.fromCharCode(...new TextEncoder().encode(text)));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
