// The listening view: a voice and the replies -> the client's `listen` -> the timeline and the requests.

import { listen } from "../client/index.js";
import { element, on } from "../elements.js";
import { hideNotice, showNotice } from "../notice.js";
import { duration } from "../numbers.js";
import { Problem, problemOf, sentence } from "../problem.js";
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

const capitalised = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
const idleNote = element("source-note").textContent;

let context = null;
let reply = null;
let sample = null;
let listener = null;
/** "sample" or "microphone", from the click until the stop. */
let running = null;
let lastSource = null;
/** Aborted at each stop, which ends the listener even if it is still waiting for the server. */
let session = new AbortController();
/** Whether the server has answered since the last press of Stop. If so, it is waited for. */
let hasConnected = false;

const requests = new Requests(() => {
  listener?.stop();
  return listener?.output ?? context.destination;
});

async function start(source) {
  const retryAtFirst = hasConnected;
  stop();
  const { signal } = session;
  [running, lastSource, hasConnected] = [source, source, retryAtFirst];
  hideNotice();
  showSource();
  showStatus("connecting");
  try {
    context ??= new AudioContext();
    context.resume();
    await offered;
    reply ??= await loadVoice(context, "reply");
    const voice = source === "sample" ? await openSample(context, chosenWake()) : null;
    [sample, listener] = [voice, await open(voice, retryAtFirst, signal)];
    sample?.start(listener.output, chosenEcho() === "server"); // a browser cancels only a real microphone's echo
    element("welcome").hidden = hasConnected = true;
    showSource();
  } catch (error) {
    if (!signal.aborted) fail(error);
  }
}

function open(voice, retryAtFirst, signal) {
  const wake = chosenWake();
  const timeline = new Timeline(!wake);
  signal.throwIfAborted();
  return listen(".", {
    ...{ wake, context, retryAtFirst, signal, source: voice?.microphone, echo: chosenEcho(), token: currentToken() },
    query: { follow_up_s: FOLLOW_UP_S },
    patienceS: Infinity,
    onAudio(heard, played) {
      timeline.addAudio(heard, played);
      showState();
    },
    onEvent(event) {
      if (["turn_end", "turn_dropped"].includes(event.type)) requests.add(event);
      timeline.addEvent(event, requests.count);
      element("last-event").textContent = event.type;
    },
    onRequest(_, { end }) {
      element("waited").textContent = duration(1000 * Math.max(timeline.now - end, 0));
      playReply();
    },
    onStatus: (state, cause) => showConnection(state, cause, Boolean(listener)),
    onError: (error) => (error.code === "buffer_full" ? start(running) : fail(error)),
  });
}

function playReply() {
  requests.stop();
  listener.stop();
  if (listener.state === "asleep") listener.wake(); // or it would not hear the visitor speak over it
  listener.say(reply);
}

function stop() {
  session.abort();
  session = new AbortController();
  requests.stop();
  sample?.stop();
  sample = listener = running = null;
  hasConnected = false;
  showSource();
  showStatus("stopped");
}

function fail(error) {
  stop();
  const isOfPhrase = error.code === "bad_config" && element("phrase").value.trim();
  showNotice(error instanceof Problem ? error : isOfPhrase ? phraseProblem(error) : problemOf(error));
}

/** The server's first sentence names the fault. The rest is for programmers. */
function phraseProblem({ message }) {
  const remedy = "Type English words, or give a name's sounds as other words: `hey siobhan = hey shove on`.";
  return new Problem(sentence(message.split(". ")[0]), remedy);
}

const chosenWake = () => element("phrase").value.trim() || element("wake").value;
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
  const word = chosenWake().replace(/^openwakeword:|=.*/g, "").trim();
  element("wake-note").textContent = word
    ? `Say “${capitalised(word)}” and your request.`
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
const restart = () => running && start(running);

on("play", "click", () => start("sample"));
on("sample", "click", () => start("sample"));
on("microphone", "click", () => start("microphone"));
on("stop", "click", () => {
  stop();
  hideNotice();
});
on("wake", "change", () => {
  element("phrase").value = "";
  describeWake();
  restart();
});
on("phrase", "input", describeWake);
on("phrase", "change", restart);
on("phrase", "keydown", ({ key }) => key === "Enter" && running !== "microphone" && start("microphone"));
on("reply-card", "change", restart);
on("reply", "click", playReply);
onNewToken(() => start(lastSource));
