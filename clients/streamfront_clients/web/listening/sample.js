// A conversation for a visitor with no microphone: a synthetic person, in a room that echoes the replies.

import { prefetched } from "../audio/samples.js";
import { Problem } from "../problem.js";

/** The wake words that the person can say. tools/synthesise_conversation.py makes the recordings. */
export const SAMPLE_WORDS = ["okay_nabu", "hey_jarvis", "hey_mycroft", "alexa"];

const LOOP_S = 30;
const [FIRST_PAUSE_S, BREATH_S, LISTENING_S] = [1, 0.1, 4];
const ROOM_TONE = 1e-3;
const ECHO = { delayTime: 0.06, gain: 0.25 };

const NAMES = [...SAMPLE_WORDS, "request", "objection", "reply"];
const VOICES = new Map(NAMES.map((name) => [name, prefetched(`listening/voices/${name}.mp3`)]));

export const loadVoice = (context, name) => VOICES.get(name)(context);

export async function openSample(context, wake) {
  const word = wake.toLowerCase().replace(/[\s,]+/g, "_");
  if (wake && !SAMPLE_WORDS.includes(word)) {
    throw new Problem(`The sample's voice cannot say “${wake}”.`, "Press Microphone, and say it yourself.");
  }
  const script = [...(wake ? [[word, BREATH_S]] : []), ["request", LISTENING_S], ["objection", 0]];
  const buffer = context.createBuffer(1, LOOP_S * context.sampleRate, context.sampleRate);
  const samples = buffer.getChannelData(0);
  let at = FIRST_PAUSE_S;
  for (const [name, pauseS] of script) {
    const line = await loadVoice(context, name);
    samples.set(line.getChannelData(0), Math.round(at * context.sampleRate));
    at += line.duration + pauseS;
  }
  samples.forEach((sample, i) => (samples[i] = sample + ROOM_TONE * (Math.random() - 0.5)));

  const person = new AudioBufferSourceNode(context, { buffer, loop: true });
  const microphone = person.connect(new GainNode(context));
  return {
    microphone,
    /** The visitor hears the person too. */
    start(loudspeaker, hasEcho) {
      const echo = loudspeaker.connect(new DelayNode(context, ECHO)).connect(new GainNode(context, ECHO));
      if (hasEcho) echo.connect(microphone);
      person.connect(context.destination);
      person.start();
    },
    stop: () => person.disconnect(),
  };
}
