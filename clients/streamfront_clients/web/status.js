// The status light, and the notices that go with it.

import { hideNotice, showNotice } from "./notice.js";
import { Problem, sentence } from "./problem.js";

const STATES = {
  stopped: "Stopped",
  connecting: "Connecting…",
  live: "Live",
  waiting: "Waiting…",
  reconnecting: "Reconnecting…",
};
const REMEDIES = {
  waiting: "It will start by itself.",
  keeping: "The page is trying again, and keeps the audio if the break is short.",
  reconnecting: "The page is trying again. What is said until then is not heard.",
};
export const NO_VALUE = "–";

const status = document.getElementById("status");
let trouble = null;

/** The readouts speak of the present, so they are blank in every state but "live". */
export function showStatus(state) {
  if (status.dataset.state === state) return;
  status.dataset.state = state;
  status.textContent = STATES[state];
  for (const readout of document.querySelectorAll(".readouts dd")) {
    readout.textContent = NO_VALUE;
    for (const name of Object.keys(readout.dataset)) delete readout.dataset[name];
  }
}

/** For the client's `onStatus`. */
export function showConnection(state, cause, keepsAudio) {
  const remedy = REMEDIES[state === "reconnecting" && keepsAudio ? "keeping" : state];
  showStatus(state);
  if (state !== "live") showNotice((trouble = new Problem(sentence(cause.message), remedy)));
  else if (trouble) hideNotice(trouble);
}
