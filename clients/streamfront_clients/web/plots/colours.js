// Colour maps whose lightness follows the value, so that they also read without colour vision.

const LEVELS = 256;

class ColourMap {
  #pixels;

  constructor(...stops) {
    this.gradient = `linear-gradient(to right, ${stops})`;
    const context = new OffscreenCanvas(LEVELS, 1).getContext("2d");
    context.fillStyle = context.createLinearGradient(0, 0, LEVELS, 0);
    stops.forEach((stop, i) => context.fillStyle.addColorStop(i / (stops.length - 1), stop));
    context.fillRect(0, 0, LEVELS, 1);
    this.#pixels = new Uint32Array(context.getImageData(0, 0, LEVELS, 1).data.buffer);
  }

  /** The packed RGBA pixel for a level from 0 to 1. Levels past either end take the end's colour. */
  pixel(level) {
    return this.#pixels[Math.min(Math.max(level * LEVELS, 0), LEVELS - 1) | 0];
  }
}

/** Magma, by Smith and van der Walt (CC0). */
export const ENERGY = new ColourMap(
  "#05060d",
  "#1d1147",
  "#51127c",
  "#832681",
  "#b73779",
  "#e75263",
  "#fc8961",
  "#fec488",
  "#fcfdbf",
);

/** Dark at zero, blue below and amber above. */
export const SIGNED = new ColourMap(
  "#c9ecff",
  "#4db2f5",
  "#1d5c9e",
  "#0f1b31",
  "#0a0d16",
  "#261a14",
  "#965315",
  "#f5a033",
  "#ffe9b8",
);

export const PROBABILITY = new ColourMap("#0a0d16", "#14384a", "#17706f", "#35b08a", "#b9f5c4");
