// The page's own recordings. They are fetched ahead, so that a source can be chosen while the server is away.

import { Problem } from "../problem.js";

/** Gives `load(context)`, which resolves with the decoded recording at this path in the page's folder. */
export function prefetched(path) {
  const get = () =>
    fetch(new URL(`../${path}`, import.meta.url))
      .then((response) => (response.ok ? response.arrayBuffer() : null))
      .catch(() => null);
  let fetching = get();
  return async (context) => {
    const bytes = (await fetching) ?? (await (fetching = get()));
    if (!bytes) throw new Problem("The sample could not be loaded.", "Check that the server is running, then try again.");
    return context.decodeAudioData(bytes.slice(0));
  };
}
