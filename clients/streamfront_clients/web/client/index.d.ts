/** `code` is the server's, or one of the client's own: `unreachable`, `buffer_full`, `closed` and `microphone`. */
export class StreamError extends Error {
  constructor(code: string, message: string);
  code: string;
}

export type Query = Record<string, string | number | boolean | string[] | number[]>;

/** `waiting` means that the server is still compiling, on its first start. */
export type Status = "live" | "reconnecting" | "waiting";

export interface ConnectionOptions {
  /** The URL's parameters. */
  query?: Query;
  /** The server's token. */
  token?: string;
  /** The most audio to keep for resuming, in seconds. */
  bufferS?: number;
  /** How long to go on reconnecting, in seconds. */
  patienceS?: number;
  /** Retry even the first connection, which otherwise fails at once. */
  retryAtFirst?: boolean;
  onStatus?(status: Status, cause?: { message: string }): void;
  /** Called with a text that names a fault in the audio, such as a channel full of static. By default it is logged. */
  onWarning?(message: string): void;
  /** Called once, with the error that ended the stream. */
  onError?(error: StreamError): void;
}

export interface Frames {
  start: number;
  count: number;
  inputBytes: number;
  /** Each signal's `count` rows, one after another. */
  signals: Record<string, Float32Array>;
}

export interface StreamOptions extends ConnectionOptions {
  /** A config's settings, in place of a preset. */
  config?: object;
  onReady?(ready: Record<string, any>): void;
  onFrames?(frames: Frames): void;
  onEvent?(event: { type: string; time: number; [field: string]: any }): void;
}

/** Audio that you supply, to `/v1/stream` or `/v1/listen`. It resumes after a restart or a cut. */
export class Stream {
  constructor(url: string | URL, options?: StreamOptions);
  /** Resolves once there is room for more. */
  send(audio: ArrayBuffer | Uint8Array | Int16Array | Float32Array): Promise<void>;
  /** Send a listener a message such as `{ type: "end_turn" }`, after the audio so far. */
  command(message: { type: string; [field: string]: unknown }): void;
  end(): Promise<void>;
  close(): void;
}

export interface Timings {
  pause_ms?: number;
  interrupt_ms?: number;
  revise_s?: number;
  wake_wait_s?: number;
  follow_up_s?: number;
  pre_roll_ms?: number;
  post_roll_ms?: number;
  min_ms?: number;
  max_ms?: number;
}

export interface Utterance {
  /** A 16 kHz WAV file of the cleaned speech. */
  audio: Blob;
  start: number;
  end: number;
  audio_start: number;
  snr_db: number;
  /** It takes the place of the last request, which the person had not finished. */
  revises: boolean;
  /** It was split to keep it under `max_ms`. */
  continues: boolean;
}

/** Times are in seconds of audio, from the start of listening. */
export type ListenerEvent = { time: number } & (
  /** It has no more fields if the program woke it. Of several devices, the one with the highest level is the nearest. */
  | { type: "wake"; word?: string; start?: number; score?: number; level_dbfs?: number }
  | { type: "command"; word: string; start: number; score: number; level_dbfs: number }
  | { type: "interruption" | "turn_resume" | "sleep" }
  | { type: "ignored"; reason: string }
  | { type: "turn_start"; revises: boolean }
  /** With `liveAudio`: the request's next samples, at 16 kHz. */
  | { type: "turn_audio"; audio: Int16Array; start: number; revises: boolean }
  | ({ type: "turn_pause" | "turn_end" } & Utterance)
  | ({ type: "turn_dropped"; reason: string } & Utterance)
);

export interface ListenOptions extends ConnectionOptions {
  /** English phrases, "name=sounds", or names from `/v1/wake-words`. With none, it is always awake. */
  wake?: string | string[];
  /** Phrases that need no wake word while it plays something or is awake, such as "stop". */
  commands?: string | string[];
  /** From 0 to 1, and 0.5 by default. A higher one misses fewer wake words, and hears more false ones. */
  sensitivity?: number;
  /** Give each request's audio while it is spoken, in `turn_audio` events. */
  liveAudio?: boolean;
  /** How many of the microphone's channels to send. The server uses 2 to 8 as an array. By default, their mix. */
  channels?: number;
  /** Who takes the reply's echo out of the microphone. By default, the server. */
  echo?: "server" | "browser";
  /** Hold a reply back or turn it down while the person speaks, and stop it when they go on. It is on by default. */
  givesWay?: boolean;
  /** What to listen to in place of the default microphone. It is left open. */
  source?: MediaStream | AudioNode;
  /** By default that of `source`, or a new one. */
  context?: AudioContext;
  /** Closes the listener, even while `listen` is still waiting for the server. */
  signal?: AbortSignal;
  onEvent?(event: ListenerEvent): void;
  /** Called at each `turn_end`, after `onEvent`. */
  onRequest?(audio: Blob, event: Utterance & { time: number }): void;
  /** Called with each block that is sent, at 16 kHz, as for a level meter. Of an array, it is the first channel. */
  onAudio?(microphone: Float32Array, played: Float32Array): void;
}

/** An audio file that the browser can decode, or decoded audio. */
export type Sound = Blob | Response | ArrayBuffer | AudioBuffer;

export interface Listener {
  readonly state: "asleep" | "awake" | "speaking" | "paused";
  /** Whether a reply is playing. */
  readonly replying: boolean;
  readonly announcing: boolean;
  /** The loudspeaker. Connect music or a chime here, so that its echo is taken out too. */
  readonly output: AudioNode;
  /** Play a reply, after any that is playing. Resolves with whether it played to its end. */
  say(sound: Sound | PromiseLike<Sound>, options?: { onStart?(): void }): Promise<boolean>;
  /** Play what answers no request, once the turn and the reply are over. With `expectAnswer`, it wakes the listener. */
  announce(sound: Sound | PromiseLike<Sound>, options?: { expectAnswer?: boolean }): Promise<boolean>;
  /** Take out the echo of a sound that is about to be played elsewhere than through `output`. */
  played(sound: Sound): Promise<void>;
  /** That playback was cut off. */
  interrupted(): void;
  /** Listen as if the wake word had been said. */
  wake(): void;
  /** Drop any open turn, and hear nothing more until it is woken. */
  sleep(): void;
  /** Stop what is playing, and drop the replies that are still to come. */
  stop(): void;
  /** Set the reply's volume, where 1 is as recorded. */
  turn(volume: number): void;
  /** Open a turn that lasts until `endTurn`, for push-to-talk. */
  startTurn(): void;
  endTurn(): void;
  setTimings(timings: Timings): void;
  /** Release the microphone, and resolve after the last events. */
  end(): Promise<void>;
  /** Release the microphone at once. No callback follows. */
  close(): void;
}

/** Open the microphone, and listen through the server at this address. Call it from a click or a key press. */
export function listen(server: string | URL, options?: ListenOptions): Promise<Listener>;
