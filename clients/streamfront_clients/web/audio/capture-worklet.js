// Runs on the audio thread: gathers the microphone's 128-sample quanta into blocks for the page.

class Capture extends AudioWorkletProcessor {
  #block;
  #filled = 0;
  #running = true;

  constructor({ processorOptions }) {
    super();
    this.#block = new Float32Array(processorOptions.length);
    this.port.onmessage = () => (this.#running = false);
  }

  process([[samples = []]]) {
    for (const sample of samples) {
      this.#block[this.#filled++] = sample;
      if (this.#filled === this.#block.length) {
        this.port.postMessage(this.#block); // sends a copy
        this.#filled = 0;
      }
    }
    return this.#running;
  }
}

registerProcessor("capture", Capture);
