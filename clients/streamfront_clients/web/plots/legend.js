// The pieces of a plot's legend.

export function swatch(className, background) {
  const span = Object.assign(document.createElement("span"), { className });
  span.style.background = background;
  return span;
}

/** `colours` maps each label to its colour. */
export const keys = (colours) => Object.entries(colours).flatMap(([label, colour]) => [swatch("key", colour), label]);
