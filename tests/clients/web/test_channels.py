"""The client's `listen` sends an array's channels apart."""

import numpy as np
import pytest

from tests.clients.web.visiting import KEEP_SOCKETS, OTHER_HOST

TONES_HZ = [400, 800, 1200, 1600]
SENT = """async (tones) => {
  const { listen } = await import("/web/client/index.js");
  const [context, sent, send] = [new AudioContext(), [], WebSocket.prototype.send];
  WebSocket.prototype.send = function (data) {
    if (typeof data !== "string") sent.push(...new Int16Array(data.slice().buffer));
    send.call(this, data);
  };
  const source = new ChannelMergerNode(context, { numberOfInputs: tones.length });
  const tone = (frequency) => {
    const node = new OscillatorNode(context, { frequency });
    node.start();
    return node.connect(new GainNode(context, { gain: 0.1 }));
  };
  tones.forEach((frequency, channel) => tone(frequency).connect(source, 0, channel));
  const listener = await listen("/", { source, channels: tones.length });
  tone(3000).connect(listener.output);
  while (sent.length < 5 * 8000) await new Promise((go) => setTimeout(go, 20));
  await listener.end();
  return [sockets[0].url, sent.slice(0, 5 * 8000)];
}"""
OPENED = """async (channels) => {
  const { listen } = await import("/web/client/index.js");
  return listen("/", { channels }).then((listener) => listener.close() ?? "open", (error) => error.message);
}"""
WARNED = """async () => {
  const { Stream } = await import("/web/client/index.js");
  const warnings = [];
  const query = { preset: "mfcc", channels: 2 };
  const stream = new Stream("/v1/stream", { query, onWarning: (text) => warnings.push(text) });
  const beeps = (i) => 2000 * Math.sin(i / 9) * (i % 16000 > 8000);
  stream.send(Int16Array.from({ length: 64000 }, (_, i) => (i % 2 ? 20000 : beeps(i))));
  await stream.end();
  return warnings;
}"""


@pytest.mark.parametrize("host", ["127.0.0.1", OTHER_HOST], ids=["worklet", "plain HTTP"])
def test_each_channel_travels_apart_with_the_reference_last(page, server, host):
    page.add_init_script(KEEP_SOCKETS)
    page.goto(f"http://{host}:{server.port}/healthz")
    page.mouse.click(9, 9)
    url, sent = page.evaluate(SENT, TONES_HZ)
    assert url.endswith("channels=5&reference_channel=4")
    spectra = np.abs(np.fft.rfft(np.reshape(sent, (-1, 5)), axis=0))
    assert (2 * spectra.argmax(axis=0)).tolist() == [*TONES_HZ, 3000]


def test_more_channels_than_the_browser_gives_are_refused(page, server):
    page.context.grant_permissions(["microphone"])
    page.goto(f"{server.url}/healthz")
    assert [page.evaluate(OPENED, channels) for channels in (2, 4, 1.5)] == [
        "open",
        "channels is 4, but the browser gives only 2",
        "channels must be a whole number from 1 to 31, not 1.5",
    ]


def test_a_faulty_channel_is_named(page, server):
    page.goto(f"{server.url}/healthz")
    [warning] = page.evaluate(WARNED)
    assert warning.startswith("channel 1 holds static, hum or an offset")
