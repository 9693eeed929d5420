// Which plots a stream gets, and how each is titled, labelled and coloured.

import { hertz } from "../numbers.js";
import { DECIBELS, EACH_ROW, SHARED_RANGE, ZERO_TO_ONE } from "./scales.js";
import { SPECTRUM } from "./spectrum.js";

export const WAVEFORM = {
  signal: "speech",
  title: "Speech",
  caption: "The audio as sent. Green marks detected speech; the line is its probability.",
  ticks: [
    [0.08, "0"],
    [0.92, "1"],
  ],
};

export const PHONES = {
  signal: "phones",
  title: "Phones",
  caption: "The likeliest speech sounds, in ARPAbet. A typed wake word is found among them.",
  ticks: [],
};

/** At most `most` rows, evenly spread, labelled by their frequency or else by their index. */
function rowTicks({ size, centres_hz: centres }, most) {
  const count = Math.min(size, most);
  return Array.from({ length: count }, (_, i) => {
    const row = centres ? Math.floor(((i + 0.5) * size) / count) : Math.round((i * (size - 1)) / (count - 1 || 1));
    return [(row + 0.5) / size, centres ? hertz(centres[row]) : String(row)];
  });
}

export const SIDES = {
  original: { title: "Original audio", caption: "What the server gets. Flip to Cleaned to take the noise out." },
  cleaned: { title: "Cleaned audio", caption: "What the server gives back, with the noise taken out." },
};

export const COMPARISON = {
  signal: "audio",
  ...SIDES.original,
  size: SPECTRUM.size,
  rows: SPECTRUM.size,
  scale: DECIBELS,
  ticks: rowTicks(SPECTRUM, 4),
};

const HEATMAPS = {
  bands: (signal, preset) => ({
    title: preset.cochlear ? "Cochleagram" : "Mel spectrogram",
    caption: `Voice and noise together, in ${signal.size} ${preset.cochlear ? "cochlear channels" : "mel bands"}.`,
    scale: DECIBELS,
    ticks: rowTicks(signal, 4),
  }),
  minima: (signal) => ({
    title: "Minima",
    caption: "The quietest recent frames of each channel. They bound the noise estimate.",
    scale: DECIBELS,
    ticks: rowTicks(signal, 3),
  }),
  activity: () => ({
    title: "Voice activity",
    caption: "Sohn's detector. The noise estimate learns in its pauses.",
    scale: ZERO_TO_ONE,
    ticks: [],
  }),
  noise: (signal) => ({
    title: "Noise estimate",
    caption: "What the server takes to be noise. It follows the slider.",
    scale: DECIBELS,
    ticks: rowTicks(signal, 3),
  }),
  enhanced: (signal) => ({
    title: "Enhanced",
    caption: "The channels after the particle filter.",
    scale: DECIBELS,
    ticks: rowTicks(signal, 4),
  }),
  features(signal, preset) {
    const energies = ["log", "root"].includes(signal.kind);
    const rows = signal.size / (1 + preset.derivatives); // derivatives add nothing that the eye can use
    const values = preset.derivatives ? `these ${rows} values and their deltas` : `${rows} values a frame`;
    return {
      title: "Features",
      caption: `What a recogniser gets from ${preset.name}: ${values}.`,
      rows,
      scale: energies ? SHARED_RANGE : EACH_ROW,
      ticks: rowTicks({ ...signal, size: rows }, 4),
      stepped: !energies,
    };
  },
  reliability: (signal) => ({
    title: "Reliability",
    caption: "How likely speech is to be clear of noise, by subband. Dimmed in pauses.",
    scale: ZERO_TO_ONE,
    ticks: rowTicks(signal, 4),
    stepped: true,
  }),
};

/** The heat maps for the signals in a `ready` message, from top to bottom. */
export function heatmapsFor(ready, preset) {
  return Object.entries(HEATMAPS).flatMap(([name, describe]) => {
    const signal = ready.signals.find((offered) => offered.name === name);
    const size = signal?.size ?? 1;
    return signal ? [{ signal: name, size, rows: size, ...describe(signal, preset) }] : [];
  });
}
