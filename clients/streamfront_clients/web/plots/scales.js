// How a signal's values become colours.
//
// `convert` changes each value as it arrives. `fit(history)` gives the legend's two ends and, for each
// row, the values at the ends of the colour map.

import { signed } from "../numbers.js";
import { ENERGY, PROBABILITY, SIGNED } from "./colours.js";

const DEVIATIONS = 3;

function fixed(colours, low, high, unit, convert) {
  const fitted = { legend: [signed(low), `${signed(high)}${unit}`], range: () => [low, high] };
  return { colours, convert, fit: () => fitted };
}

export const DECIBELS = fixed(ENERGY, -80, -20, " dB", (energy) => 10 * Math.log10(energy + 1e-12));

export const ZERO_TO_ONE = fixed(PROBABILITY, 0, 1, "");

/** The mean, standard deviation and greatest of the values in view, in the rows from `first` to `last`. */
function summarise(history, first, last = first) {
  const count = (history.end - history.start) * (last - first + 1);
  let [sum, squares, greatest] = [0, 0, -Infinity];
  for (let frame = history.start; frame < history.end; frame++) {
    for (let row = first; row <= last; row++) {
      const value = history.at(frame, row);
      sum += value;
      squares += value * value;
      greatest = Math.max(greatest, value);
    }
  }
  const mean = sum / count;
  return { mean, deviation: Math.sqrt(Math.max(squares / count - mean ** 2, 1e-12)), greatest };
}

/** For compressed energies, whose rows share one unit. Their few deepest dips would wash the picture out. */
export const SHARED_RANGE = {
  colours: ENERGY,
  fit(history) {
    const { mean, deviation, greatest } = summarise(history, 0, history.width - 1);
    const low = mean - 1.5 * deviation;
    return { legend: [signed(low, 1), signed(greatest, 1)], range: () => [low, greatest] };
  },
};

/** For cepstra and the like, whose rows differ widely in size: each row about its own mean. */
export const EACH_ROW = {
  colours: SIGNED,
  fit: (history) => ({
    legend: [`−${DEVIATIONS}σ`, `+${DEVIATIONS}σ of each row`],
    range(row) {
      const { mean, deviation } = summarise(history, row);
      return [mean - DEVIATIONS * deviation, mean + DEVIATIONS * deviation];
    },
  }),
};
