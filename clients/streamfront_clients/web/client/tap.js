// Takes the microphones and the loudspeaker off an audio graph, in step, as blocks of 20 ms.

import { blockLength } from "../audio/blocks.js";

const NAME = "streamfront-tap";
const UNMIXED = { channelCountMode: "explicit", channelInterpretation: "discrete" };

// As text, so that no bundler has to find a second file.
const WORKLET = `registerProcessor("${NAME}", class extends AudioWorkletProcessor {
  filled = 0;
  running = true;
  constructor({ processorOptions: { length, channelCount } }) {
    super();
    this.block = Array.from({ length: channelCount }, () => new Float32Array(length));
    this.port.onmessage = () => (this.running = false);
  }
  process([channels], [[silence]]) {
    for (let i = 0; i < silence.length; i++) {
      for (let c = 0; c < this.block.length; c++) this.block[c][this.filled] = channels[c]?.[i] ?? 0;
      if (++this.filled < this.block[0].length) continue;
      this.port.postMessage(this.block);
      this.filled = 0;
    }
    return this.running;
  }
});`;

const loads = new WeakMap();

/**
 * Gives `start(microphone, played, onBlock)`, which takes two nodes and returns a function that stops it.
 * `onBlock` is given each of the microphone's `channels`, and then what was played. A single channel is their mix.
 */
export async function prepareTap(context, channels = 1) {
  if (context.audioWorklet) await load(context);
  return (microphone, played, onBlock) => {
    const all = new ChannelMergerNode(context, { numberOfInputs: channels + 1 });
    const [node, silence] = (context.audioWorklet ? inWorklet : inPage)(context, channels + 1, onBlock);
    const splitter = channels > 1 && new ChannelSplitterNode(context, { numberOfOutputs: channels });
    const apart = splitter ? microphone.connect(splitter) : microphone;
    for (let channel = 0; channel < channels; channel++) apart.connect(all, channel, channel);
    played.connect(all, 0, channels);
    all.connect(node).connect(context.destination); // it gives silence, but some browsers run only what leads there
    return () => {
      silence();
      node.disconnect();
      all.disconnect();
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

function inWorklet(context, channelCount, onBlock) {
  const processorOptions = { length: blockLength(context.sampleRate), channelCount };
  const options = { ...UNMIXED, channelCount, outputChannelCount: [1], processorOptions };
  const node = new AudioWorkletNode(context, NAME, options);
  node.port.onmessage = ({ data }) => onBlock(...data);
  const silence = () => {
    node.port.onmessage = null;
    node.port.postMessage("stop");
  };
  return [node, silence];
}

/** Over plain HTTP there is no worklet. Nor is there a microphone, but a `source` may have been given. */
function inPage(context, channelCount, onBlock) {
  const node = Object.assign(context.createScriptProcessor(2048, channelCount, 1), UNMIXED);
  node.onaudioprocess = ({ inputBuffer }) =>
    onBlock(...Array.from({ length: channelCount }, (_, i) => inputBuffer.getChannelData(i).slice()));
  return [node, () => (node.onaudioprocess = null)];
}
