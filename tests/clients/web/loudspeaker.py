"""What the page plays, recorded on the browser's audio thread.

The page's audio graph is rendered in steps, off the wall clock, so that a busy machine leaves no gap in the sound.
"""

import base64

import numpy as np

QUANTUM = 128

TAP = """(rate) => {
  const recorder = `registerProcessor("tap", class extends AudioWorkletProcessor {
    quanta = [];
    constructor() {
      super();
      this.port.onmessage = () => this.port.postMessage(this.quanta.splice(0));
    }
    process([[samples = []]]) {
      if (samples.some(Boolean)) this.quanta.push([currentFrame, samples.slice()]);
      return true;
    }
  });`;
  window.AudioContext = class extends AudioContext {
    constructor() {
      super({ sampleRate: rate });
      window.audioContext = this;
      const mix = new GainNode(this);
      mix.connect(this.destination);
      Object.defineProperty(this, "destination", { value: mix });
      const url = URL.createObjectURL(new Blob([recorder], { type: "text/javascript" }));
      this.audioWorklet.addModule(url).then(() => {
        window.tap = mix.connect(new AudioWorkletNode(this, "tap", { numberOfOutputs: 0 }));
      });
    }
  };
}"""
RECORDING = """async () => {
  const quanta = await new Promise((resolve) => {
    tap.port.onmessage = ({ data }) => resolve(data);
    tap.port.postMessage("send");
  });
  const base64 = ({ buffer }) => btoa(String.fromCharCode.apply(null, new Uint8Array(buffer)));
  const end = Math.round(audioContext.currentTime * audioContext.sampleRate);
  return [end, quanta.map(([frame, samples]) => `${frame}:${base64(samples)}`).join(" ")];
}"""
STEPPED = """{
  window.AudioContext = class extends OfflineAudioContext {
    state = "running";
    #until = 0;
    constructor({ sampleRate }) {
      super(1, 20 * sampleRate, sampleRate);
    }
    resume() {}
    createMediaStreamSource() {
      const microphone = new OscillatorNode(this, { frequency: 440 });
      microphone.start();
      return microphone;
    }
    render(seconds) {
      const suspended = this.suspend((this.#until += seconds));
      this.currentTime ? super.resume() : this.startRendering();
      return suspended;
    }
  };
  const isSnapshot = (data) => typeof data === "string" && JSON.parse(data).type === "snapshot";
  window.WebSocket = class extends WebSocket {
    owed = 0;
    constructor(...options) {
      super(...options);
      window.socket = this;
      this.addEventListener("message", ({ data }) => (this.owed -= isSnapshot(data)));
    }
    send(data) {
      this.owed += isSnapshot(data);
      super.send(data);
    }
  };
}"""
# A snapshot comes after the frames of all earlier audio.
ANSWERED = """(step) => {
  if (socket.readyState === WebSocket.CLOSED) return true;
  if (socket.readyState !== WebSocket.OPEN || !document.querySelector("#status[data-state=live]")) return false;
  if (socket.step !== step) socket.send('{"type": "snapshot"}');
  socket.step = step;
  return !socket.owed;
}"""


class Loudspeaker:
    """Made before the page is opened. Time then passes only in `listen`, and waits for the server."""

    STEP_MS = 100

    def __init__(self, page, rate):
        self.page, self.rate, self.steps, self._quanta = page, rate, 0, []
        page.clock.install(time=0)
        page.clock.pause_at(3600)
        page.add_init_script(f"{STEPPED}; ({TAP})({rate})")

    def listen(self, seconds):
        self.page.wait_for_function("window.tap && window.socket", polling=5)
        for _ in range(round(1000 * seconds / self.STEP_MS)):
            self.steps += 1
            self.page.clock.fast_forward(self.STEP_MS)
            self.page.wait_for_function(ANSWERED, arg=self.steps, polling=5)
            self.page.evaluate(f"audioContext.render({self.STEP_MS / 1000})")

    def heard(self):
        """Every sample since the audio context began."""
        end, fresh = self.page.evaluate(RECORDING)
        self._quanta += [quantum.split(":") for quantum in fresh.split()]
        samples = np.zeros(end + QUANTUM, np.float32)
        for start, encoded in self._quanta:
            samples[int(start) :][:QUANTUM] = np.frombuffer(base64.b64decode(encoded), "<f4")
        return samples[:end]
