// A recording as a source: the sample, the visitor's file or what they said, looped in real time.
// A timer paces it, because browsers offer no AudioWorklet over plain HTTP.

import { Problem } from "../problem.js";
import { BLOCK_S, blockLength, loop, meanSquare } from "./blocks.js";

const [MAX_FILE_MIB, MAX_FILE_MINUTES] = [25, 10]; // the browser decodes a file whole, and the page stands still
const SHORTER = "Choose a shorter file, or run `streamfront extract` on this one.";
const FORMATS = {
  MP3: "audio/mpeg",
  M4A: 'audio/mp4; codecs="mp4a.40.2"',
  FLAC: "audio/flac",
  Ogg: "audio/ogg",
  WebM: "audio/webm",
  "uncompressed WAV": "audio/wav",
};
const METADATA_MS = 5000;
const CANCELLED = 0.05; // of the power that unrelated channels would sum to, as in the library
const MAX_CATCH_UP_MS = 2000; // a hidden tab ticks once a second; after a longer sleep, the clip just goes on
const HANGOVER_BLOCKS = 10;

export async function openSample(context) {
  const response = await fetch(new URL("../sample.wav", import.meta.url)).catch(() => null);
  if (!response?.ok) {
    throw new Problem("The sample could not be loaded.", "Check that the server is running, then try again.");
  }
  return openClip(context, (await context.decodeAudioData(await response.arrayBuffer())).getChannelData(0));
}

export async function openFile(context, file) {
  const checkLength = (seconds) => {
    if (Number.isFinite(seconds) && seconds > 60 * MAX_FILE_MINUTES) {
      throw new Problem(`${file.name} is longer than the ${MAX_FILE_MINUTES} minutes that this page plays.`, SHORTER);
    }
  };
  if (file.size > MAX_FILE_MIB * 2 ** 20) {
    throw new Problem(`${file.name} is larger than the ${MAX_FILE_MIB} MiB that this page plays.`, SHORTER);
  }
  checkLength(await statedSeconds(file));
  const buffer = await file
    .arrayBuffer()
    .then((bytes) => context.decodeAudioData(bytes))
    .catch(() => {
      throw new Problem(`This browser cannot read ${file.name} as audio.`, `It reads ${readableFormats()}.`);
    });
  checkLength(buffer.duration);
  const { mono, cancels } = mixDown(buffer);
  const remedy = "Make a file of one channel; `streamfront extract` takes `--channel 0`.";
  const warning = cancels && new Problem(`The channels of ${file.name} cancel when they are mixed.`, remedy);
  return { ...openClip(context, mono), warning };
}

/** The length in a file's header, which takes no decoding. It is not finite where there is none. */
async function statedSeconds(file) {
  const audio = Object.assign(new Audio(), { preload: "metadata", src: URL.createObjectURL(file) });
  await new Promise((done) => {
    audio.onloadedmetadata = audio.onerror = done;
    setTimeout(done, METADATA_MS);
  });
  URL.revokeObjectURL(audio.src);
  return audio.duration;
}

function readableFormats() {
  const names = Object.keys(FORMATS).filter((name) => new Audio().canPlayType(FORMATS[name]));
  return new Intl.ListFormat("en-GB").format(names);
}

/** `samples` are at the context's rate. */
export function openClip({ sampleRate }, samples) {
  const length = blockLength(sampleRate);
  const blockMs = 1000 * (length / sampleRate);
  const next = loop(samples);
  let timer;
  return {
    speechPower: activePower(samples, length),
    start(onBlock) {
      let due = performance.now();
      timer = setInterval(
        () => {
          const now = performance.now();
          for (due = Math.max(due, now - MAX_CATCH_UP_MS); due <= now; due += blockMs) onBlock(next(length));
        },
        1000 * (BLOCK_S / 4),
      );
    },
    stop: () => clearInterval(timer),
  };
}

function mixDown(buffer) {
  const [mono, count] = [new Float32Array(buffer.length), buffer.numberOfChannels];
  let apart = 0;
  for (let channel = 0; channel < count; channel++) {
    const samples = buffer.getChannelData(channel);
    for (let i = 0; i < mono.length; i++) mono[i] += samples[i] / count;
    apart += meanSquare(samples);
  }
  return { mono, cancels: count ** 2 * meanSquare(mono) < CANCELLED * apart };
}

/** The speech level, as `snr_db` takes it: the mean square of the loud blocks and the 200 ms after each. */
function activePower(samples, length) {
  const powers = [];
  for (let at = 0; at < samples.length; at += length) powers.push(meanSquare(samples.subarray(at, at + length)));
  const threshold = Float64Array.from(powers).sort()[Math.floor(0.99 * powers.length)] / 1000;
  let quietBlocks = Infinity;
  const active = powers.filter((power) => {
    quietBlocks = power >= threshold ? 0 : quietBlocks + 1;
    return quietBlocks <= HANGOVER_BLOCKS;
  });
  return active.reduce((sum, power) => sum + power, 0) / active.length;
}
