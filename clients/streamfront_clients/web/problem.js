/** A failure that the visitor can act on: what went wrong, and what to do about it. */
export class Problem extends Error {
  constructor(message, remedy, { needsToken = false } = {}) {
    super(message);
    this.remedy = remedy;
    this.needsToken = needsToken;
  }
}

const REMEDIES = {
  unauthorized: "Enter the one that it was started with: its `--token` or `STREAMFRONT_TOKEN`.",
  unreachable:
    "Check that `streamfront serve` is running. A proxy must pass on WebSocket upgrades and the `Host` header.",
  busy: "Try again in a moment.",
  microphone: "Check the site's settings beside the address bar, or play the sample.",
};
const OTHER_REMEDY = "Try other settings, or look at the server's log.";

export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

/** What to tell the visitor of the client's `StreamError`. */
export const problemOf = ({ code, message }) =>
  new Problem(sentence(message), REMEDIES[code] ?? OTHER_REMEDY, { needsToken: code === "unauthorized" });
