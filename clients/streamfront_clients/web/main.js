// The live page: source -> added noise -> server -> plots and loudspeaker.

import { Analysis } from "./analysis.js";
import { openClip, openFile, openSample } from "./audio/clip.js";
import { openMicrophone } from "./audio/microphone.js";
import { makeNoises, noiseMixer } from "./audio/noise.js";
import { hasRecording, KEPT_S, recording } from "./audio/recording.js";
import { Speaker } from "./audio/speaker.js";
import {
  chosenPreset,
  chosenSide,
  noiseKind,
  noisePower,
  offerPresets,
  showNoSource,
  showOpening,
  showSource,
} from "./controls.js";
import { onFileDropped } from "./drop.js";
import { element, on } from "./elements.js";
import { hideNotice, showNotice } from "./notice.js";
import { redrawPlots } from "./plots/scope.js";
import { loadPresets } from "./presets.js";
import { showStatus } from "./status.js";
import { onNewToken } from "./token.js";

const SAMPLE = {
  id: "sample",
  open: openSample,
  note: "A synthetic voice on a loop, made with Piper from the LJ Speech recordings.",
};
const MICROPHONE = {
  id: "microphone",
  open: openMicrophone,
  note: "Not played aloud, since it would howl. Speak, then play it back.",
};
const fileChoice = (file) => ({
  id: "file",
  open: (context) => openFile(context, file),
  opening: `Opening ${file.name}…`,
  note: `${file.name}, on a loop.`,
});
const recordingChoice = (samples) => ({
  id: "recording",
  open: (context) => openClip(context, samples),
  note: `Up to ${KEPT_S} s of what you last said, on a loop. The microphone is off.`,
});

let context = null;
let speaker = null;
let noises = null;
let source = null;
let analysis = null;
let lastChoice = null;
let hasStarted = false;
/** Goes up at each choice and stop, so that a source that was slow to open can tell that it is no longer wanted. */
let turn = 0;

/** Whatever is playing goes on until the new source has opened. */
async function play(choice) {
  const myTurn = ++turn;
  hasStarted = true;
  hideNotice();
  if (!source) showStatus("connecting");
  showOpening(choice.opening);
  try {
    context ??= new AudioContext(); // at the device's own rate
    context.resume();
    speaker ??= new Speaker(context, chosenSide());
    if (!chosenPreset()) offerPresets(await loadPresets());
    noises ??= await makeNoises(context.sampleRate);
    const opened = await choice.open(context);
    if (turn === myTurn) begin(choice, opened);
    else opened.stop();
  } catch (problem) {
    if (turn !== myTurn) return;
    showOpening(null);
    (source ? showNotice : fail)(problem);
  }
}

function begin(choice, opened) {
  const takesOver = Boolean(source);
  stop();
  [lastChoice, source] = [choice, opened];
  showSource(choice.id, choice.note, source);
  element("welcome").hidden = true;
  analyse(takesOver);
  const mix = noiseMixer(noises);
  source.start((voice) => analysis?.send(voice, mix(voice, noiseKind(), noisePower())), fail);
}

/** A stream that takes over from another waits for the server, which may be restarting. */
function analyse(retryAtFirst = true) {
  analysis?.close();
  const options = { onAudio: playAloud, onProblem: fail, onLost: analyse, retryAtFirst };
  analysis = new Analysis(chosenPreset(), context.sampleRate, options);
}

/** Never a live microphone: it would hear itself, and howl. */
function playAloud(audio) {
  if (element("sound").checked && !source.isLive) speaker.play(audio);
  else speaker.hush();
}

function stop() {
  turn++;
  source?.stop();
  analysis?.close();
  speaker?.hush();
  source = analysis = null;
  showNoSource();
  showStatus("stopped");
}

function fail(problem) {
  stop();
  element("welcome").hidden = element("panels").hasChildNodes();
  showNotice(problem);
}

on("play", "click", () => play(SAMPLE));
on("sample", "click", () => play(SAMPLE));
on("microphone", "click", () => play(MICROPHONE));
on("file", "click", () => element("file-input").click());
on("file-input", "change", ({ target }) => {
  if (target.files.length) play(fileChoice(target.files[0]));
  target.value = ""; // so that the same file can be chosen again
});
on("play-back", "click", () => {
  element("sound").checked = true;
  if (hasRecording()) play(recordingChoice(recording()));
});
on("stop", "click", () => {
  stop();
  hideNotice();
});
on("noise", "input", () => hasStarted || play(SAMPLE));
on("side", "change", () => {
  speaker?.choose(chosenSide());
  redrawPlots();
  if (!hasStarted) play(SAMPLE);
});
on("preset", "change", () => source && analyse());
onNewToken(() => play(lastChoice ?? SAMPLE));
onFileDropped((file) => play(fileChoice(file)));

loadPresets().then((presets) => chosenPreset() ?? offerPresets(presets), showNotice);
