// What the visitor last said into the microphone. Silence never takes its place.

import { BLOCK_S, joined, meanSquare } from "./blocks.js";

export const KEPT_S = 8;
const [QUIETEST, ABOVE_THE_ROOM] = [1e-5, 10]; // as powers: -50 dBFS, and 10 dB
const [SYLLABLE_BLOCKS, TAIL_BLOCKS] = [6, 40]; // a click is shorter than a syllable

let said = [];
let hasSound = false;

export const hasRecording = () => said.length > 0;

export const recording = () => joined(said.map(({ samples }) => samples));

/** Gives the function that takes each block of a microphone which has just been opened. */
export function keepForPlayback() {
  const latest = [];
  let [loudFor, quietFor] = [0, Infinity];
  return (samples) => {
    const power = meanSquare(samples);
    if (latest.push({ samples, power }) > KEPT_S / BLOCK_S) latest.shift();
    const room = latest.reduce((least, block) => Math.min(least, block.power || Infinity), Infinity);
    loudFor = power > Math.max(QUIETEST, ABOVE_THE_ROOM * room) ? loudFor + 1 : 0;
    quietFor = loudFor < SYLLABLE_BLOCKS ? quietFor + 1 : 0;
    hasSound ||= !quietFor;
    if (quietFor < TAIL_BLOCKS || !hasSound) said = [...latest];
  };
}
