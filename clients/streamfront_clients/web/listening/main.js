// The listening view: a voice and the replies -> the client's `listen` -> the timeline and the requests.

import { listen } from "../client/index.js";
import { hideNotice, showNotice } from "../notice.js";
import { duration } from "../numbers.js";
import { Problem, problemOf } from "../problem.js";
import { showConnection, showStatus } from "../status.js";
import { currentToken, onNewToken } from "../token.js";
import { Requests } from "./requests.js";
import { loadVoice, openSample } from "./sample.js";
import { Timeline } from "./timeline.js";

const FIRST_WORD = "okay_nabu";
const FOLLOW_UP_S = 5;
const NOTES = {
  sample: "A synthetic person asks, and then cuts the reply off. The reply's echo is mixed into their voice.",
  microphone: "Use loudspeakers, so that there is an echo to take out.",
};

const element = (id) => document.getElementById(id);
const on = (id, event, listener) => element(id).addEventListener(event, listener);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
const idleNote = element("source-note").textContent;

let context = null;
let reply = null;
let sample = null;
let listener = null;
/** "sample" or "microphone", from the click until the stop. */
let running = null;
let lastSource = null;
/** Goes up at each stop, so that a listener that was slow to open can tell that it is no longer wanted. */
let turn = 0;

async function start(source, { retryAtFirst = false } = {}) {
  stop();
  const myTurn = turn;
  running = lastSource = source;
  hideNotice();
  showSource();
  showStatus("connecting");
  try {
    context ??= new AudioContext();
    context.resume();
    await offered;
    reply ??= await loadVoice(context, "reply");
    const voice = source === "sample" ? await openSample(context, element("wake").value) : null;
    const opened = await open(voice, retryAtFirst, () => turn === myTurn);
    if (turn !== myTurn) return opened.close();
    [sample, listener] = [voice, opened];
    sample?.start(listener.output, chosenEcho() === "server"); // a browser cancels only a real microphone's echo
    element("welcome").hidden = true;
    showSource();
  } catch (error) {
    if (turn === myTurn) fail(error);
  }
}

function open(voice, retryAtFirst, isWanted) {
  const wake = element("wake").value;
  const timeline = new Timeline(!wake);
  const requests = new Requests(() => listener?.output ?? context.destination);
  return listen(".", {
    ...{ wake, context, retryAtFirst, source: voice?.microphone, echo: chosenEcho(), token: currentToken() },
    query: { follow_up_s: FOLLOW_UP_S },
    patienceS: Infinity,
    onAudio(heard, played) {
      timeline.addAudio(heard, played);
      showState();
    },
    onEvent(event) {
      timeline.addEvent(event);
      element("last-event").textContent = event.type;
      if (["turn_end", "turn_dropped"].includes(event.type)) requests.add(event);
    },
    onRequest(_, { end }) {
      element("waited").textContent = duration(1000 * Math.max(timeline.now - end, 0));
      listener.say(reply);
    },
    onStatus: (...news) => isWanted() && showConnection(...news),
    onError: (error) => (error.code === "buffer_full" ? start(running, { retryAtFirst: true }) : fail(error)),
  });
}

function stop() {
  turn++;
  sample?.stop();
  listener?.close();
  sample = listener = running = null;
  showSource();
  showStatus("stopped");
}

function fail(error) {
  stop();
  showNotice(error instanceof Problem ? error : problemOf(error));
}

const chosenEcho = () => document.querySelector("[name=echo]:checked").value;

function showSource() {
  for (const name of Object.keys(NOTES)) element(name).setAttribute("aria-pressed", name === running);
  element("source-note").textContent = NOTES[running] ?? idleNote;
  element("stop").disabled = !running;
  element("reply").disabled = !listener;
}

function showState() {
  if (element("status").dataset.state !== "live" || !listener) return;
  const isDown = ["speaking", "paused"].includes(listener.state);
  const replyState = !listener.replying ? "silent" : isDown ? "turned down" : "playing";
  for (const [id, state] of Object.entries({ state: listener.state, "reply-state": replyState })) {
    if (element(id).dataset.state === state) continue;
    element(id).dataset.state = state;
    element(id).textContent = capitalised(state);
  }
}

function describeWake() {
  const word = element("wake").value.replace(/.*:/, "");
  element("wake-note").textContent = word
    ? `Say “${capitalised(word)}” and your request. It then follows your voice alone.`
    : "It is always awake, and takes whatever is said as a request.";
}

async function offerWakeWords() {
  const response = await fetch("v1/wake-words").catch(() => null);
  const words = response?.ok ? await response.json() : [];
  element("wake").replaceChildren(new Option("No wake word", ""), ...words.map((word) => new Option(word)));
  element("wake").value = words.includes(FIRST_WORD) ? FIRST_WORD : "";
  describeWake();
}

const offered = offerWakeWords();
const restart = () => running && start(running, { retryAtFirst: Boolean(listener) });

on("play", "click", () => start("sample"));
on("sample", "click", () => start("sample"));
on("microphone", "click", () => start("microphone"));
on("stop", "click", () => {
  stop();
  hideNotice();
});
on("wake", "change", () => {
  describeWake();
  restart();
});
on("reply-card", "change", restart);
on("reply", "click", () => {
  listener.stop();
  listener.say(reply);
});
onNewToken(() => start(lastSource));
