// Takes the microphone and the loudspeaker off an audio graph, in step, as blocks of 20 ms.

import { blockLength } from "../audio/blocks.js";

const NAME = "streamfront-tap";
const TWO_CHANNELS = { channelCount: 2, channelCountMode: "explicit", channelInterpretation: "discrete" };

// As text, so that no bundler has to find a second file.
const WORKLET = `registerProcessor("${NAME}", class extends AudioWorkletProcessor {
  filled = 0;
  running = true;
  constructor({ processorOptions: { length } }) {
    super();
    this.block = [new Float32Array(length), new Float32Array(length)];
    this.port.onmessage = () => (this.running = false);
  }
  process([[microphone, played]], [[silence]]) {
    for (let i = 0; i < silence.length; i++) {
      this.block[0][this.filled] = microphone?.[i] ?? 0;
      this.block[1][this.filled] = played?.[i] ?? 0;
      if (++this.filled < this.block[0].length) continue;
      this.port.postMessage(this.block);
      this.filled = 0;
    }
    return this.running;
  }
});`;

const loads = new WeakMap();

/** Gives `start(microphone, played, onBlock)`, which takes two nodes and returns a function that stops it. */
export async function prepareTap(context) {
  if (context.audioWorklet) await load(context);
  return (microphone, played, onBlock) => {
    const pair = new ChannelMergerNode(context, { numberOfInputs: 2 });
    const [node, silence] = (context.audioWorklet ? inWorklet : inPage)(context, onBlock);
    microphone.connect(pair, 0, 0);
    played.connect(pair, 0, 1);
    pair.connect(node).connect(context.destination); // it gives silence, but some browsers run only what leads there
    return () => {
      silence();
      node.disconnect();
      pair.disconnect();
    };
  };
}

function load(context) {
  if (!loads.has(context)) {
    const url = URL.createObjectURL(new Blob([WORKLET], { type: "text/javascript" }));
    const loading = context.audioWorklet.addModule(url).finally(() => URL.revokeObjectURL(url));
    loads.set(context, loading);
  }
  return loads.get(context);
}

function inWorklet(context, onBlock) {
  const processorOptions = { length: blockLength(context.sampleRate) };
  const node = new AudioWorkletNode(context, NAME, { ...TWO_CHANNELS, outputChannelCount: [1], processorOptions });
  node.port.onmessage = ({ data }) => onBlock(...data);
  const silence = () => {
    node.port.onmessage = null;
    node.port.postMessage("stop");
  };
  return [node, silence];
}

/** Over plain HTTP there is no worklet. Nor is there a microphone, but a `source` may have been given. */
function inPage(context, onBlock) {
  const node = context.createScriptProcessor(2048, 2, 1);
  node.onaudioprocess = ({ inputBuffer }) => onBlock(...[0, 1].map((i) => inputBuffer.getChannelData(i).slice()));
  return [node, () => (node.onaudioprocess = null)];
}
