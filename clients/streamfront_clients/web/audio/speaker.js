// Plays blocks one after another, so that the visitor hears what the server gets.

const LEAD_S = 0.08; // covers the jitter of the page's timers
const MAX_LEAD_S = 0.3;

/** Gives `play(block)`. */
export function speaker(context) {
  const rate = context.sampleRate;
  let position = 0; // counted in samples, so that blocks join without a gap
  return (block) => {
    const lead = position / rate - context.currentTime;
    if (context.state !== "running" || lead > MAX_LEAD_S) return;
    if (lead <= 0) position = Math.ceil((context.currentTime + LEAD_S) * rate);
    const buffer = context.createBuffer(1, block.length, rate);
    buffer.copyToChannel(block, 0);
    const node = new AudioBufferSourceNode(context, { buffer });
    node.connect(context.destination);
    node.start(position / rate);
    position += block.length;
  };
}
