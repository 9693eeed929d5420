/** A failure that the visitor can act on: what went wrong, and what to do about it. */
export class Problem extends Error {
  constructor(message, remedy, { needsToken = false } = {}) {
    super(message);
    this.remedy = remedy;
    this.needsToken = needsToken;
  }
}
