"""The ES module in a real browser, against a real server and the library's own frames."""

import base64
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile

import streamfront
from tests.clients.web.visiting import KEEP_SOCKETS, SAMPLE, TOKEN, cut_off, running
from tests.stages.echo.calls import PAIR, interrupted

OUTPUTS = ["features", "speech", "snr_db"]
AUDIO = soundfile.read(SAMPLE, dtype="int16")[0].tobytes()
SECOND = 32_000

OPEN = """async ([audio, options]) => {
  const { Stream } = await import("/web/streamfront.js");
  window.audio = Uint8Array.from(atob(audio), (letter) => letter.charCodeAt(0));
  window.seen = { readies: 0, runs: [], events: [], states: [], errors: [] };
  window.stream = new Stream("/v1/stream", {
    ...options,
    onReady: () => seen.readies++,
    onFrames: (frames) => seen.runs.push(frames),
    onEvent: (event) => seen.events.push(event),
    onStatus: (state) => seen.states.push(state),
    onError: ({ code, message }) => seen.errors.push({ code, message }),
  });
}"""
SEND = """async ([start, stop, size]) => {
  for (let at = start; at < stop; at += size) await stream.send(audio.subarray(at, Math.min(at + size, stop)));
}"""
RESULT = """async () => {
  await stream.end();
  const bits = ({ buffer, byteOffset, length }) => new Uint32Array(buffer, byteOffset, length).join(" ");
  const signals = Object.keys(seen.runs[0].signals).map((name) => [name, seen.runs.map((r) => bits(r.signals[name]))]);
  return { ...seen, runs: seen.runs.map(({ start, count }) => [start, count]), signals: Object.fromEntries(signals) };
}"""


@pytest.fixture
def server(token_server):
    return running(token_server)


class Client:
    def __init__(self, page, server, query=None, audio=AUDIO, **options):
        self.page, self.audio, self.sent = page, audio, 0
        page.add_init_script(KEEP_SOCKETS)
        page.goto(f"{server.url}/healthz")
        options |= {"token": TOKEN, "query": {"outputs": OUTPUTS, **(query or {})}}
        page.evaluate(OPEN, [base64.b64encode(audio).decode(), options])

    def send(self, until_s=None, size=641):
        stop = len(self.audio) if until_s is None else round(until_s * SECOND)
        self.page.evaluate(SEND, [self.sent, stop, size])
        self.sent = stop

    def wait_for(self, condition):
        self.page.wait_for_function(condition, polling=10)

    def wait_for_frames(self):
        self.wait_for(f"seen.runs.at(-1)?.inputBytes > {self.sent - 320}")

    def error(self):
        self.wait_for("seen.errors.length")
        [error] = self.page.evaluate("seen.errors")
        return error

    def finish_like_the_library(self, config="robust-2"):
        seen = self.page.evaluate(RESULT)
        expected = streamfront.extract(np.frombuffer(AUDIO, "<i2"), config, sample_rate=16_000, outputs=OUTPUTS)
        indices = [start + i for start, count in seen["runs"] for i in range(count)]
        assert indices == list(range(len(expected)))
        for name in OUTPUTS:
            bits = np.array(" ".join(seen["signals"][name]).split(), np.uint32)
            np.testing.assert_array_equal(bits, expected[name].ravel().view(np.uint32), err_msg=name)
        assert len(expected.events) >= 4
        assert seen["events"] == [{"type": event.type, "time": event.time} for event in expected.events]
        assert (seen["readies"], seen["errors"]) == (1, [])
        return seen


def test_a_recording_longer_than_the_buffer_gives_the_librarys_bits(page, server):
    client = Client(page, server, bufferS=1)
    client.send()
    assert client.finish_like_the_library()["states"] == ["live"]


def test_cleaned_audio_is_the_librarys_across_a_cut(page, server):
    client = Client(page, server, {"preset": "clean", "outputs": ["audio"]})
    client.send(3)
    client.wait_for_frames()
    page.evaluate("sockets.at(-1).close()")
    client.send()
    bits = np.array(" ".join(page.evaluate(RESULT)["signals"]["audio"]).split(), np.uint32)
    expected = streamfront.clean(np.frombuffer(AUDIO, "<i2"), sample_rate=16_000)
    assert 0 <= len(bits) - len(expected) < 160
    np.testing.assert_array_equal(bits[: len(expected)], expected.view(np.uint32))


def test_a_stream_with_a_reference_is_the_librarys_across_a_cut(page, server):
    client = Client(page, server, {"preset": "clean", "outputs": ["audio"], **PAIR}, interrupted().tobytes())
    client.send(6, size=1280)  # halfway, with two channels
    client.wait_for_frames()
    page.evaluate("sockets.at(-1).close()")
    client.send(size=1283)
    bits = np.array(" ".join(page.evaluate(RESULT)["signals"]["audio"]).split(), np.uint32)
    np.testing.assert_array_equal(bits, streamfront.clean(interrupted(), sample_rate=16_000, **PAIR).view(np.uint32))


def test_a_chunk_past_the_servers_message_limit_is_split(page, server):
    client = Client(page, server, bufferS=100)
    page.evaluate("async () => { stream.send(new Int16Array(40 * 16000)); await stream.end(); }")
    assert client.page.evaluate("seen.runs.reduce((sum, run) => sum + run.count, 0)") == 3998


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_it_resumes_when_the_server_restarts(page, server, how):
    client = Client(page, server)
    client.send(3.7)  # a snapshot at 1.9 s, then two events that a killed server will repeat
    client.wait_for_frames()
    server.stop(how)
    client.wait_for("seen.states.includes('reconnecting')")
    client.send(5)
    server.start()
    client.send()
    assert client.finish_like_the_library()["states"][-1] == "live"


def test_it_resumes_with_its_config_after_cuts_before_and_after_the_first_snapshot(page, server):
    config = {"preset": "mfcc", "window_ms": 32}
    client = Client(page, server, config=config)
    for seconds in (1.5, 3.7, None):
        client.send(seconds, size=4063)
        client.wait_for(f"seen.runs.at(-1)?.inputBytes > {client.sent - 4063}")
        page.evaluate("sockets.at(-1).close()")
    assert client.finish_like_the_library(config)["states"].count("live") == 4


def test_it_leaves_a_connection_that_has_gone_silent(page, server):
    page.clock.install()
    client = Client(page, server)
    client.send(3)
    client.wait_for_frames()
    server.process.send_signal(signal.SIGSTOP)
    try:
        client.send()
        page.clock.run_for(20_000)
        assert "reconnecting" in page.evaluate("seen.states")
    finally:
        server.process.send_signal(signal.SIGCONT)
    client.finish_like_the_library()


def test_a_refusal_is_reported_and_not_retried(page, server):
    error = Client(page, server, {"preset": "mfc"}).error()
    assert error["code"] == "bad_config"
    assert "mfcc" in error["message"]
    assert page.evaluate("stream.end().catch((error) => [error.code, sockets.length])") == ["bad_config", 1]


def test_samples_of_the_wrong_type_are_refused_and_the_stream_goes_on(page, server):
    client = Client(page, server)
    with pytest.raises(Exception, match="s16le must be Int16Array or bytes, not Float32Array"):
        page.evaluate("stream.send(new Float32Array(160))")
    client.send()
    client.finish_like_the_library()


def test_it_says_when_the_buffer_runs_out(page, server):
    client = Client(page, server, bufferS=2)
    client.wait_for("seen.readies")
    with cut_off(page):
        page.evaluate("void stream.send(new Int16Array(32000))")
        assert page.evaluate("seen.errors") == []
        page.evaluate("void stream.send(new Int16Array(1))")
    assert client.error()["code"] == "buffer_full"
    assert "buffer of 2 s ran out" in client.error()["message"]


def test_it_backs_off_and_in_the_end_gives_up(page, server):
    page.clock.install()
    client = Client(page, server, patienceS=10)
    client.wait_for("seen.readies")
    page.evaluate("void (Math.random = () => 1)")  # the longest waits that the jitter allows
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 5)
    with cut_off(page):
        for attempt, wait_ms in enumerate([200, 400, 800, 1600, 3000, 3000, 3000], 1):
            client.wait_for(f"seen.states.length > {attempt}")
            page.clock.run_for(wait_ms - 5)
            assert page.evaluate("sockets.length") == attempt
            page.clock.run_for(10)
        assert client.error()["code"] == "unreachable"


def test_an_undefined_option_is_the_default_and_a_token_may_end_in_a_newline(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(KEEP_SOCKETS)
    page.goto(f"{server.url}/healthz")
    declared = (SAMPLE.parent / "client/index.d.ts").read_text()
    names = re.findall(r"^  (\w+)\?[:(]", declared, re.M)
    assert {"echo", "givesWay", "bufferS", "wake", "pause_ms"} <= {*names}
    url = page.evaluate(
        """async ([names, token]) => {
          const { listen } = await import("/web/client/index.js");
          const unset = Object.fromEntries(names.map((name) => [name, undefined]));
          (await listen("/#token=x", { ...unset, query: unset, token })).close();
          return sockets[0].url;
        }""",
        [names, f"{TOKEN}\n"],
    )
    assert url.endswith("/v1/listen?sample_rate=16000&encoding=s16le&channels=2&reference_channel=1")


def test_the_manuals_media_recorder_records_although_the_microphone_is_slow_to_open(page, open_server):
    manual = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text()
    [example] = [code for code in re.findall(r"```js\n(.*?)```", manual, re.S) if "MediaRecorder" in code]
    page.context.grant_permissions(["microphone"])
    page.goto(f"{running(open_server).url}/healthz")
    page.evaluate("""() => {
      const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
      navigator.mediaDevices.getUserMedia = (wanted) => new Promise((go) => setTimeout(go, 500, wanted)).then(open);
      console.log = ({ type }) => (window.heard ||= type === "speech_start");
    }""")
    page.add_script_tag(content=example.replace(":8000", f":{open_server.port}"), type="module")
    page.wait_for_function("window.heard")
