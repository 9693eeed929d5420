// Plays an assistant's replies and announcements, one after another.

const GLIDE_S = 0.015; // a time constant
const FADE_S = 7 * GLIDE_S; // by when a glide is within -60 dB of its end

export class Replies {
  #context;
  #volume;
  #onPlaying;
  #mayBegin;
  #run;
  #playing = null;

  /** `onPlaying` is told of each change of `playing`. After a silence, a sound waits for what `mayBegin()` gives. */
  constructor(output, onPlaying = () => {}, mayBegin = () => {}) {
    this.#context = output.context;
    [this.#onPlaying, this.#mayBegin] = [onPlaying, mayBegin];
    this.#volume = new GainNode(this.#context);
    this.#volume.connect(output);
    this.#run = this.#newRun();
  }

  /** The kind of the sound that is playing, or null. */
  get playing() {
    return this.#playing;
  }

  /** Whether anything is playing or still to come. */
  get isBusy() {
    return this.#run.pending > 0;
  }

  async say(sound, kind, onStart) {
    const run = this.#run;
    run.pending++;
    try {
      return await this.#play(run, sound, kind, onStart);
    } finally {
      run.pending--;
    }
  }

  async #play(run, sound, kind, onStart) {
    const ready = Promise.all([decode(this.#context, sound), run.queue]).then(async ([buffer]) => {
      if (!this.playing) await this.#mayBegin();
      return buffer;
    });
    run.queue = Promise.allSettled([ready, run.queue]);
    const buffer = await Promise.race([ready, run.stopped.promise]);
    if (run !== this.#run) return false;

    const node = new AudioBufferSourceNode(this.#context, { buffer });
    const start = Math.max(run.endTime, this.#context.currentTime);
    run.endTime = start + buffer.duration;
    node.connect(run.fader);
    node.start(start);
    run.nodes.set(node, { kind, onStart });
    if (run.nodes.size === 1) this.#advance();
    await Promise.race([new Promise((ended) => (node.onended = ended)), run.stopped.promise]);
    if (run !== this.#run) return false;
    run.nodes.delete(node);
    this.#advance();
    return true;
  }

  /** The first of the run's sounds has changed. */
  #advance() {
    const [[first], before] = [this.#run.nodes.values(), this.#playing];
    this.#playing = first?.kind ?? null;
    if (this.#playing !== before) this.#onPlaying(this.#playing, before);
    first?.onStart?.();
  }

  turn(volume) {
    this.#volume.gain.setTargetAtTime(volume, this.#context.currentTime, GLIDE_S);
  }

  stop() {
    const [run, now] = [this.#run, this.#context.currentTime];
    this.#run = this.#newRun();
    run.fader.gain.setTargetAtTime(0, now, GLIDE_S);
    for (const node of run.nodes.keys()) node.stop(now + FADE_S);
    setTimeout(() => run.fader.disconnect(), 2000 * FADE_S);
    run.stopped.resolve();
    this.#advance();
  }

  /** All that is said between two stops. */
  #newRun() {
    const fader = new GainNode(this.#context);
    fader.connect(this.#volume);
    return { fader, nodes: new Map(), pending: 0, endTime: 0, queue: null, stopped: Promise.withResolvers() };
  }
}

export async function decode(context, promised) {
  const sound = await promised;
  if (sound instanceof AudioBuffer) return sound;
  if (sound instanceof Response && !sound.ok) throw new Error(`the reply's request got HTTP ${sound.status}`);
  if (!(sound instanceof ArrayBuffer || sound?.arrayBuffer)) {
    throw new TypeError(`a reply is a Blob, Response, ArrayBuffer or AudioBuffer, not ${sound?.constructor.name}`);
  }
  return context.decodeAudioData(sound instanceof ArrayBuffer ? sound.slice(0) : await sound.arrayBuffer());
}
