// A recording as a source: the sample, the visitor's file or what they said, looped in real time.
// A timer paces it, because browsers offer no AudioWorklet over plain HTTP.

import { Problem } from "../problem.js";
import { BLOCK_S, blockLength, loop, meanSquare, peak } from "./blocks.js";
import { prefetched } from "./samples.js";

const [MAX_FILE_MIB, MAX_FILE_MINUTES] = [25, 10]; // the browser decodes a file whole, and the page stands still
const SHORTER = "Choose a shorter file, or run `streamfront extract` on this one.";
const FORMATS = {
  MP3: "audio/mpeg",
  "M4A with AAC (not Apple Lossless)": 'audio/mp4; codecs="mp4a.40.2"',
  FLAC: "audio/flac",
  Ogg: "audio/ogg",
  WebM: "audio/webm",
  "uncompressed WAV": "audio/wav",
};
const METADATA_MS = 5000;
const CANCELLED = 0.05; // of the power that unrelated channels would sum to, as in the library
const MAX_MAGNITUDE = 16; // as in the library
const MAX_CATCH_UP_MS = 2000; // a hidden tab ticks once a second; after a longer sleep, the clip just goes on
const HANGOVER_BLOCKS = 10;

const loadSample = prefetched("sample.wav");

export const openSample = async (context) => openClip(context, (await loadSample(context)).getChannelData(0));

export async function openFile(context, file) {
  const checkLength = (seconds) => {
    if (seconds > 60 * MAX_FILE_MINUTES) {
      throw new Problem(`${file.name} is longer than the ${MAX_FILE_MINUTES} minutes that this page plays.`, SHORTER);
    }
  };
  if (file.size > MAX_FILE_MIB * 2 ** 20) {
    throw new Problem(`${file.name} is larger than the ${MAX_FILE_MIB} MiB that this page plays.`, SHORTER);
  }
  checkLength(await secondsOf(file));
  const buffer = await file
    .arrayBuffer()
    .then((bytes) => context.decodeAudioData(bytes))
    .catch(() => {
      throw new Problem(`This browser cannot read ${file.name} as audio.`, `It reads ${readableFormats()}.`);
    });
  checkLength(buffer.duration);
  return openClip(context, withinFullScale(mixDown(buffer), file.name));
}

/** The length, which takes no decoding. Where the header states none, a seek to the end finds it. */
async function secondsOf(file) {
  const audio = Object.assign(new Audio(), { preload: "metadata", src: URL.createObjectURL(file) });
  await new Promise((done) => {
    audio.ondurationchange = () => (audio.duration === Infinity ? (audio.currentTime = 1e9) : done());
    audio.onerror = done;
    setTimeout(done, METADATA_MS);
  });
  const seconds = audio.error ? NaN : audio.duration;
  URL.revokeObjectURL(audio.src);
  audio.removeAttribute("src");
  audio.load();
  return seconds;
}

function withinFullScale(samples, name) {
  const greatest = peak(samples);
  if (!Number.isFinite(greatest)) {
    throw new Problem(`${name} is damaged: some of it is not sound.`, "Export it again, or choose another file.");
  }
  if (greatest > MAX_MAGNITUDE) {
    throw new Problem(`${name} was saved far too loud to play.`, "Export it again as a 16-bit WAV or as FLAC.");
  }
  return greatest > 1 ? samples.map((sample) => sample / greatest) : samples;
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

/** The mean of the channels, or the loudest one if they cancel. */
function mixDown(buffer) {
  const channels = Array.from({ length: buffer.numberOfChannels }, (_, channel) => buffer.getChannelData(channel));
  const [mono, count] = [new Float32Array(buffer.length), channels.length];
  for (const samples of channels) for (let i = 0; i < mono.length; i++) mono[i] += samples[i] / count;
  const powers = channels.map(meanSquare);
  const cancels = count ** 2 * meanSquare(mono) < CANCELLED * powers.reduce((sum, power) => sum + power);
  return cancels ? channels[powers.indexOf(Math.max(...powers))] : mono;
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
