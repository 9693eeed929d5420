// The server's presets, and what the page asks of each.

import { Problem } from "./problem.js";

const ALWAYS = ["speech", "snr_db", "bands", "noise"];
const COCHLEAR = ["apgf", "gammatone"];

/** A list of `{name, description, isDefault, cochlear, hasDeltas, outputs}`. */
export async function loadPresets() {
  const presets = await fetch("v1/presets")
    .then((response) => (response.ok ? response.json() : Promise.reject()))
    .catch(() => {
      throw new Problem("The server did not list its presets.", "Check that `streamfront serve` is running.");
    });
  // Any preset can add an output that one of them has.
  const shared = Object.values(presets).some(({ outputs }) => outputs.includes("reliability")) ? ["reliability"] : [];
  return Object.entries(presets).map(([name, preset]) => ({
    name,
    description: preset.description,
    isDefault: preset.default,
    cochlear: preset.config.stages.some(({ type, target }) => target === "bands" && COCHLEAR.includes(type)),
    hasDeltas: preset.config.stages.some(({ type, target, order }) => target === "features" && type === "deltas" && order === 2),
    outputs: [...ALWAYS, ...preset.outputs.filter((output) => output === "features"), ...shared],
  }));
}
