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

/** For compressed energies, whose rows share one unit: from the least value in view to the greatest. */
export const SHARED_RANGE = {
  colours: ENERGY,
  fit(history) {
    let [low, high] = [Infinity, -Infinity];
    for (let frame = history.start; frame < history.end; frame++) {
      for (let row = 0; row < history.width; row++) {
        low = Math.min(low, history.at(frame, row));
        high = Math.max(high, history.at(frame, row));
      }
    }
    return { legend: [signed(low, 1), signed(high, 1)], range: () => [low, high] };
  },
};

/** For cepstra and the like, whose rows differ widely in size: each row about its own mean in view. */
export const EACH_ROW = {
  colours: SIGNED,
  fit: (history) => ({
    legend: [`−${DEVIATIONS}σ`, `+${DEVIATIONS}σ of each row`],
    range(row) {
      const count = history.end - history.start;
      let [sum, squares] = [0, 0];
      for (let frame = history.start; frame < history.end; frame++) {
        sum += history.at(frame, row);
        squares += history.at(frame, row) ** 2;
      }
      const mean = sum / count;
      const reach = DEVIATIONS * Math.sqrt(Math.max(squares / count - mean ** 2, 1e-12));
      return [mean - reach, mean + reach];
    },
  }),
};
