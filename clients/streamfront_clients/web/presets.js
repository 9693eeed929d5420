// The server's presets, and what the page asks of each.

import { Problem } from "./problem.js";

const SHOWN = ["audio", "speech", "snr_db", "bands", "noise", "features", "reliability", "phones"];
/** A preset that tracks `minima` shows every step of its own chain instead. */
const CHAIN = ["audio", "speech", "snr_db", "bands", "minima", "activity", "noise", "enhanced", "features"];
const COCHLEAR = ["apgf", "gammatone"];
const GROUPS = { features: "Features", speech: "Speech detection", audio: "Cleaned audio" };

function describe([name, preset]) {
  const writersOf = (signal) => preset.config.stages.filter(({ target }) => target === signal);
  const stacker = writersOf("features").find(({ type }) => ["deltas", "trends"].includes(type));
  const offered = [...preset.outputs, ...preset.optional_outputs];
  return {
    name,
    isDefault: preset.default,
    description: preset.description,
    group: GROUPS[preset.outputs[0]] ?? "Other",
    outputs: writersOf("minima").length ? CHAIN : SHOWN.filter((output) => offered.includes(output)),
    cochlear: writersOf("bands").some(({ type }) => COCHLEAR.includes(type)),
    derivatives: stacker ? (stacker.order ?? 2) : 0,
  };
}

export async function loadPresets() {
  const response = await fetch("v1/presets").catch(() => null);
  if (!response?.ok) {
    throw new Problem("The server did not list its presets.", "Check that `streamfront serve` is running.");
  }
  return Object.entries(await response.json()).map(describe);
}
