// The noise that the slider mixes in.

import { loop, meanSquare } from "./blocks.js";

const LOOP_S = 7;

// All of the noise lies inside the 8 kHz that the server analyses, so the SNR asked for is the one that it sees.
const IN_BAND = Array(3).fill({ type: "lowpass", frequency: 6500, Q: 0 });

/** Each kind is white noise through these biquad filters. */
const FILTERS = {
  fan: [{ type: "lowshelf", frequency: 900, gain: 18 }, { type: "highpass", frequency: 60 }, ...IN_BAND],
  hiss: IN_BAND,
  whine: Array(3).fill({ type: "bandpass", frequency: 1500, Q: 6 }),
};

async function render(filters, rate) {
  const context = new OfflineAudioContext(1, LOOP_S * rate, rate);
  const buffer = context.createBuffer(1, context.length, rate);
  buffer.copyToChannel(
    new Float32Array(context.length).map(() => Math.random() - 0.5),
    0,
  );
  const white = new AudioBufferSourceNode(context, { buffer });
  filters
    .reduce((node, filter) => node.connect(new BiquadFilterNode(context, filter)), white)
    .connect(context.destination);
  white.start();
  const samples = (await context.startRendering()).getChannelData(0);
  const rms = Math.sqrt(meanSquare(samples));
  return samples.map((sample) => sample / rms);
}

/** For each kind, endless noise with a mean square of 1. */
export async function makeNoises(rate) {
  const noises = {};
  for (const [kind, filters] of Object.entries(FILTERS)) noises[kind] = loop(await render(filters, rate));
  return noises;
}

/** Gives `mix(block, kind, power)`, which returns the block plus noise of that kind and mean square. */
export function noiseMixer(noises) {
  let gain;
  return (block, kind, power) => {
    const noise = noises[kind](block.length);
    const from = gain ?? Math.sqrt(power);
    gain = Math.sqrt(power);
    const step = (gain - from) / block.length; // a ramp, so that moving the slider does not click
    return block.map((sample, i) => sample + noise[i] * (from + step * i));
  };
}
