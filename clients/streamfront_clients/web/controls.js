// The settings that the visitor has chosen, and how the controls reflect what is playing.

import { hasRecording } from "./audio/recording.js";
import { element } from "./elements.js";
import { signed } from "./numbers.js";

const SNR_AT_ZERO_DB = 35; // each step of the slider takes 1 dB off this
const USUAL_SPEECH_POWER = 10 ** (-26 / 10); // stands in for a microphone's, which is not known

const slider = element("noise");
const picker = element("preset");
const idleNote = element("source-note").textContent;
let sourceNote = idleNote;
let presets = [];
let speechPower = USUAL_SPEECH_POWER;

const snrDb = () => SNR_AT_ZERO_DB - slider.valueAsNumber;

export const noiseKind = () => document.querySelector("[name=noise-kind]:checked").value;

/** "original" or "cleaned". */
export const chosenSide = () => document.querySelector("[name=side]:checked").value;

/** The mean square of the noise to add. */
export const noisePower = () => (slider.valueAsNumber ? (speechPower || USUAL_SPEECH_POWER) / 10 ** (snrDb() / 10) : 0);

export const chosenPreset = () => presets.find(({ name }) => name === picker.value);

export function offerPresets(list) {
  presets = list;
  picker.replaceChildren();
  for (const [label, members] of Map.groupBy(presets, ({ group }) => group)) {
    const group = picker.appendChild(Object.assign(document.createElement("optgroup"), { label }));
    group.append(...members.map(({ name }) => new Option(name)));
  }
  picker.value = presets.find(({ isDefault }) => isDefault).name;
  describePreset();
}

/** Mark the button `id` as the source that is playing. */
export function showSource(id, note, source) {
  for (const name of ["sample", "microphone", "file"]) element(name).setAttribute("aria-pressed", name === id);
  element("source-note").textContent = sourceNote = note;
  element("stop").disabled = !source;
  element("sound").parentElement.hidden = Boolean(source?.isLive);
  element("play-back").hidden = !(source?.isLive || hasRecording());
  if (source) speechPower = source.speechPower;
  describeNoise();
}

export const showNoSource = () => showSource(null, idleNote, null);

/** Say that a source is being opened; or, given nothing, say again what is playing. */
export function showOpening(note) {
  element("source-note").textContent = note ?? sourceNote;
}

function describePreset() {
  element("preset-note").textContent = chosenPreset().description;
}

function describeNoise() {
  const level = speechPower ? `${signed(snrDb())} dB SNR` : `${signed(10 * Math.log10(noisePower()))} dBFS`;
  element("noise-level").textContent = slider.valueAsNumber ? level : "none";
  slider.setAttribute("aria-valuetext", element("noise-level").textContent);
}

slider.addEventListener("input", describeNoise);
picker.addEventListener("change", describePreset);
describeNoise();
