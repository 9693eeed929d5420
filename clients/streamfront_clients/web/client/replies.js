// Plays an assistant's replies, one after another.

const GLIDE_S = 0.015; // a time constant
const FADE_S = 7 * GLIDE_S; // by when a glide is within -60 dB of its end

export class Replies {
  #context;
  #volume;
  #onPlaying;
  #run;

  /** `onPlaying` is called with true or false, as sound starts and stops. */
  constructor(output, onPlaying) {
    this.#context = output.context;
    this.#onPlaying = onPlaying;
    this.#volume = new GainNode(this.#context);
    this.#volume.connect(output);
    this.#run = this.#newRun();
  }

  get playing() {
    return this.#run.nodes.size > 0;
  }

  async say(sound) {
    const run = this.#run;
    const ready = Promise.all([this.#decode(sound), run.queue]);
    run.queue = Promise.allSettled([ready, run.queue]);
    const [buffer] = await Promise.race([ready, run.stopped.promise]);
    if (run !== this.#run) return false;

    const node = new AudioBufferSourceNode(this.#context, { buffer });
    const start = Math.max(run.endTime, this.#context.currentTime);
    run.endTime = start + buffer.duration;
    node.connect(run.fader);
    node.start(start);
    if (run.nodes.add(node).size === 1) this.#onPlaying(true);
    await Promise.race([new Promise((ended) => (node.onended = ended)), run.stopped.promise]);
    if (run !== this.#run) return false;
    run.nodes.delete(node);
    if (!this.playing) this.#onPlaying(false);
    return true;
  }

  turn(volume) {
    this.#volume.gain.setTargetAtTime(volume, this.#context.currentTime, GLIDE_S);
  }

  stop() {
    const [run, now] = [this.#run, this.#context.currentTime];
    this.#run = this.#newRun();
    run.fader.gain.setTargetAtTime(0, now, GLIDE_S);
    for (const node of run.nodes) node.stop(now + FADE_S);
    setTimeout(() => run.fader.disconnect(), 2000 * FADE_S);
    run.stopped.resolve([]);
    if (run.nodes.size) this.#onPlaying(false);
  }

  /** All that is said between two stops. */
  #newRun() {
    const fader = new GainNode(this.#context);
    fader.connect(this.#volume);
    return { fader, nodes: new Set(), endTime: 0, queue: null, stopped: Promise.withResolvers() };
  }

  async #decode(promised) {
    const sound = await promised;
    if (sound instanceof AudioBuffer) return sound;
    if (sound instanceof Response && !sound.ok) throw new Error(`the reply's request got HTTP ${sound.status}`);
    if (!(sound instanceof ArrayBuffer || sound?.arrayBuffer)) {
      throw new TypeError(`a reply is a Blob, Response, ArrayBuffer or AudioBuffer, not ${sound?.constructor.name}`);
    }
    return this.#context.decodeAudioData(sound instanceof ArrayBuffer ? sound.slice(0) : await sound.arrayBuffer());
  }
}
