// The microphone as a source, with the browser's own processing off.

import { prepareTap } from "../client/tap.js";
import { Problem } from "../problem.js";
import { keepForPlayback } from "./recording.js";

const UNPROCESSED = { noiseSuppression: false, autoGainControl: false, echoCancellation: false };

const REFUSALS = {
  NotAllowedError: [
    "The browser was not allowed to use the microphone.",
    "Allow it in the site settings beside the address bar, then try again.",
  ],
  NotFoundError: ["No microphone was found.", "Plug one in and try again, or play the sample or a file."],
  NotReadableError: ["The microphone could not be opened.", "Close any other program that uses it, then try again."],
};

export async function openMicrophone(context) {
  if (!isSecureContext) {
    throw new Problem(
      "Browsers offer the microphone only over HTTPS or on localhost.",
      "Serve this page over HTTPS, or forward its port with `ssh -L` and open it on localhost. " +
        "The sample and files work here as they are.",
    );
  }
  const tap = await prepareTap(context);
  const media = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch((error) => {
    throw new Problem(...(REFUSALS[error.name] ?? REFUSALS.NotReadableError));
  });
  const [track] = media.getAudioTracks();
  const keep = keepForPlayback();
  let stopTap;
  return {
    isLive: true,
    speechPower: null,
    start(onBlock, onProblem) {
      track.onended = () => onProblem(new Problem("The microphone was cut off.", "Plug it in again, then choose it."));
      stopTap = tap(context.createMediaStreamSource(media), new GainNode(context), (block) => {
        keep(block);
        onBlock(block);
      });
    },
    stop() {
      stopTap?.();
      track.stop();
    },
  };
}
