// The package's entry. index.d.ts describes each name.

export { Stream, StreamError } from "../streamfront.js";
export { listen } from "./listener.js";
