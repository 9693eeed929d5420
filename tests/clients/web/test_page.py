"""The live page in headless Chromium, used as a visitor would."""

import json
import re
import signal
import socket
import subprocess
import time
from urllib.parse import parse_qsl, quote, urlsplit

import numpy as np
import pytest
import soundfile

import streamfront
from streamfront import protocol
from streamfront.lab.corpus.mixing import active_power
from tests.clients.web.visiting import (
    KEEP_MEDIA,
    KEEP_SOCKETS,
    OTHER_HOST,
    SAMPLE,
    TOKEN,
    brightness,
    cut_off,
    expect,
    running,
    visit,
    wait_for_frames,
)
from tests.server.stream.browsers import muxed, takes
from tests.support import needs, signals

LONGEST_DECODED = """{
  const { decodeAudioData } = AudioContext.prototype;
  AudioContext.prototype.decodeAudioData = async function (bytes) {
    const buffer = await decodeAudioData.call(this, bytes);
    window.longest = Math.max(window.longest ?? 0, buffer.duration);
    return buffer;
  };
}"""


class Wire:
    """What passes over the page's latest WebSocket."""

    def __init__(self, page):
        page.on("websocket", self._listen)

    def _listen(self, socket):
        self.url, self.query = socket.url, dict(parse_qsl(urlsplit(socket.url).query))
        sent, received = self.sent, self.received = [], []
        socket.on("framesent", lambda message: sent.append(message))
        socket.on("framereceived", lambda message: received.append(message))

    def audio(self):
        return [np.frombuffer(message, "<f4") for message in self.sent if isinstance(message, bytes)]

    def ready(self):
        return protocol.Ready(**json.loads(self.received[0]))


def test_one_click_shows_speech_and_loads_nothing_from_elsewhere(page, server):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.add_init_script(
        "CanvasRenderingContext2D.prototype.fillText = (text) => (window.written ??= new Set()).add(text)"
    )
    visit(page, server.url)
    page.keyboard.press("Enter")
    expect(page, "#speech").to_have_text("Speech")
    expect(page, "#source-note").to_contain_text("synthetic")
    expect(page, "#snr").to_have_text(re.compile(r"^\d+ dB$"))
    expect(page, "#round-trip").to_have_text(re.compile(r"^[\d.]+ m?s$"))
    titles = ["Original audio", "Speech", "Phones", "Mel spectrogram", "Noise estimate", "Features", "Reliability"]
    expect(page, ".panel h3").to_have_text(titles)
    expect(page, "[data-signal=reliability] .ticks span").to_have_count(4)
    expect(page, "#panels").to_have_attribute("style", re.compile(r"var\(--speech\)"))
    page.wait_for_function("window.written?.size > 5")
    assert set(page.evaluate("[...written]")) < set(
        streamfront.Pipeline(outputs=["phones"]).signals["phones"].labels[1:]
    )
    assert all(url.startswith(server.url) for url in requested)

    page.keyboard.press("End")  # the slider has the focus now
    expect(page, "#noise-level").to_have_text("−5 dB SNR")  # noqa: RUF001
    page.press("#stop", "Enter")
    expect(page, "#status").to_have_text("Stopped")
    expect(page, "#noise").to_be_focused()


def test_the_slider_adds_the_noise_that_it_names_and_the_estimate_shows_it(page, server):
    wire = Wire(page)
    visit(page, server.url)
    page.get_by_label("Whine").check()
    page.fill("#noise", "25")  # which also starts the sample
    expect(page, "#noise-level").to_have_text("10 dB SNR")
    wait_for_frames(page, 80)

    rate = int(wire.query["sample_rate"])
    pause = np.concatenate(wire.audio())[rate // 50 : rate * 4 // 5]  # the sample's first 0.8 s
    speech_power = active_power(soundfile.read(SAMPLE)[0], 16_000)
    assert 10 * np.log10(speech_power / np.mean(pause**2)) == pytest.approx(10, abs=2)
    centres = next(signal.centres_hz for signal in wire.ready().signals if signal.name == "noise")
    assert centres[brightness(page, "noise").mean(axis=1).argmax()] == pytest.approx(1500, rel=0.2)


@pytest.mark.parametrize("rate", [44_100, 48_000])
def test_the_microphone_is_sent_unprocessed_at_the_contexts_own_rate(page, server, rate):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(f"""
      window.AudioContext = class extends AudioContext {{
        constructor(options) {{ super({{ sampleRate: {rate}, ...options }}); }}
      }};""")
    page.add_init_script(KEEP_MEDIA)
    wire = Wire(page)
    visit(page, server.url)
    page.click("#microphone")
    expect(page, "#speech").to_have_text("Speech")
    assert wire.query["sample_rate"] == str(rate)
    assert np.gcd.reduce([len(message) for message in wire.audio()]) == rate // 50
    settings = page.evaluate("media.getTracks()[0].getSettings()")
    assert [settings[name] for name in ("noiseSuppression", "autoGainControl", "echoCancellation")] == [False] * 3
    page.click("#stop")
    assert page.evaluate("media.getTracks()[0].readyState") == "ended"


def test_an_unplugged_microphone_gets_the_remedy(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(KEEP_MEDIA)
    visit(page, server.url)
    page.click("#microphone")
    wait_for_frames(page, 1)
    page.evaluate("media.getTracks()[0].dispatchEvent(new Event('ended'))")
    expect(page, "#notice").to_contain_text("microphone was cut off. Plug it in again")
    expect(page, "#status").to_have_text("Stopped")


def test_a_denied_microphone_gets_the_remedy(page, server):
    visit(page, server.url)
    page.click("#microphone")
    expect(page, "#notice").to_contain_text(re.compile("not allowed to use the microphone.*site settings"))


def test_plain_http_from_another_host_explains_the_microphone_and_plays_the_sample(page, server):
    visit(page, f"http://{OTHER_HOST}:{server.port}/")
    page.click("#microphone")
    expect(page, "#notice").to_contain_text(re.compile("only over HTTPS or on localhost.*ssh -L"))
    page.click("#sample")
    wait_for_frames(page)
    expect(page, "#notice").to_be_hidden()


def test_a_dropped_stereo_file_is_drawn_at_its_frequency(page, server, tmp_path):
    tone = signals.tone(1000, 0.1, rate=22_050)
    soundfile.write(tmp_path / "tone.flac", np.stack([0 * tone, tone], axis=1), 22_050)
    visit(page, server.url)
    transfer = page.evaluate_handle(
        """(bytes) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], "<b>tone.flac"));
          return transfer;
        }""",
        list((tmp_path / "tone.flac").read_bytes()),
    )
    page.dispatch_event("main", "drop", {"dataTransfer": transfer})
    wait_for_frames(page, 30)
    expect(page, "#source-note").to_contain_text("<b>tone.flac")

    rows = brightness(page, "bands").mean(axis=1)
    ticks = page.locator("[data-signal=bands] .ticks span").evaluate_all(
        "(ticks) => ticks.map((tick) => [tick.textContent, parseFloat(tick.style.bottom) / 100])"
    )
    hz, heights = np.transpose(
        sorted((float(text.split()[0]) * (1000 if "k" in text else 1), at) for text, at in ticks)
    )
    height = np.interp(np.log(1000), np.log(hz), heights)
    assert (rows.argmax() + 0.5) / len(rows) == pytest.approx(height, abs=0.05)


def test_files_that_cannot_be_played_are_refused_by_name_and_the_sound_goes_on(page, server, tmp_path):
    soundfile.write(tmp_path / "adpcm.wav", signals.tone(440, 1), 16_000, "MS_ADPCM")
    soundfile.write(tmp_path / "hour.flac", np.zeros(3600 * 4000, np.int16), 4000)
    soundfile.write(tmp_path / "loud.wav", 32_768 * signals.tone(440, 1), 16_000, "FLOAT")
    soundfile.write(tmp_path / "nan.wav", np.r_[signals.tone(440, 1), np.nan, np.zeros(999)], 16_000, "FLOAT")
    (tmp_path / "hour.webm").write_bytes(muxed("webm", b"\xfb\x06", 30_000, live="1"))
    (tmp_path / "second.webm").write_bytes(b"".join(takes("chromium-webm")[0]))
    for name, size in {"empty.wav": 0, "day.mp3": 26 << 20}.items():
        with (tmp_path / name).open("wb") as file:
            file.truncate(size)
    page.add_init_script(LONGEST_DECODED)
    visit(page, server.url)
    page.click("#play")
    wait_for_frames(page, 1)
    for name, message in [
        ("adpcm.wav", "cannot read adpcm.wav as audio. It reads MP3, M4A with AAC (not Apple Lossless), FLAC, Ogg"),
        ("empty.wav", "cannot read empty.wav as audio"),
        ("day.mp3", "day.mp3 is larger than the 25 MiB"),
        ("hour.flac", "hour.flac is longer than the 10 minutes"),
        ("hour.webm", "hour.webm is longer than the 10 minutes"),
        ("loud.wav", "loud.wav was saved far too loud"),
        ("nan.wav", "nan.wav is damaged"),
    ]:
        page.set_input_files("#file-input", tmp_path / name)
        expect(page, "#notice").to_contain_text(message)
        expect(page, "#sample").to_have_attribute("aria-pressed", "true")
        expect(page, "#source-note").to_contain_text("synthetic")
    expect(page, "#status").to_have_text("Live")
    assert page.evaluate("longest") < 10
    page.press("#dismiss", "Enter")
    expect(page, "#notice").to_be_hidden()
    expect(page, "#stop").to_be_focused()
    page.set_input_files("#file-input", tmp_path / "second.webm")
    expect(page, "#source-note").to_have_text("second.webm, on a loop.")


def test_sides_that_cancel_are_heard(page, server, tmp_path):
    tone, wire = signals.tone(440, 1), Wire(page)
    soundfile.write(tmp_path / "sides.wav", np.outer(tone, [1, -1]), 16_000)
    visit(page, server.url)
    page.set_input_files("#file-input", tmp_path / "sides.wav")
    wait_for_frames(page, 20)
    assert np.std(np.concatenate(wire.audio())) == pytest.approx(np.std(tone), rel=0.05)


def test_silence_and_clicks_do_not_replace_what_was_said(page, server):
    visit(page, server.url)
    loudest = page.evaluate("""async () => {
      const { keepForPlayback, recording } = await import("/web/audio/recording.js");
      const hear = (keep, level, length) => Array.from({ length }, () => keep(new Float32Array(320).fill(level)));
      return [[0.25, 20], [0.001, 20], [1, 2], [0.125, 20]].map(([level, blocks]) => {
        const keep = keepForPlayback();
        for (const part of [[0, 5], [0.001, 20], [level, blocks], [0.001, 500]]) hear(keep, ...part);
        return recording().reduce((most, sample) => Math.max(most, sample));
      });
    }""")
    assert loudest == [0.25, 0.25, 0.25, 0.125]


def test_every_preset_is_drawn_and_labelled_for_what_it_is(page, server):
    visit(page, server.url)
    expect(page, "#preset option").to_have_text(list(streamfront.PRESETS))
    expect(page, "optgroup[label='Cleaned audio'] option").to_have_text(["clean", "clean-asr"])
    page.fill("#noise", "20")
    page.get_by_label("Cleaned").check()
    titles = {}
    for name, config in streamfront.PRESETS.items():
        wait_for_frames(page, 1)
        page.evaluate("document.querySelector('#panels').replaceChildren()")
        page.select_option("#preset", name)
        wait_for_frames(page, 5)
        titles[name] = page.locator(".panel h3").all_text_contents()
        assert page.inner_text("#preset-note") == config.description
        assert ("Features" in titles[name]) == ("features" in config.outputs)
        assert {"Cleaned audio", "Enhanced" if name == "cochlear" else "Reliability"} < set(titles[name])
        for step in ("minima", "noise", "enhanced") if name == "cochlear" else ():
            assert len(np.unique(brightness(page, step))) > 10, step
        if "features" in config.outputs:
            assert len(np.unique(brightness(page, "features"))) > 10, name
    assert [titles[name][3] for name in ("apgf", "gammatone", "cochleagram")] == ["Cochleagram"] * 3
    assert titles["cochlear"][2:] == [
        "Cochleagram",
        "Minima",
        "Voice activity",
        "Noise estimate",
        "Enhanced",
        "Features",
    ]
    assert [titles[name][3] for name in ("mfcc", "snr-mfcc", "vad")] == ["Mel spectrogram"] * 3


NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  server {{
    listen 127.0.0.1:{port};
    location / {{ return 404; }}
    location /speech/ {{
      proxy_pass {upstream}/;
      proxy_http_version 1.1;
      proxy_buffering off;
      proxy_set_header Host $http_host;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
    }}
  }}
}}"""


def test_it_works_behind_a_proxys_prefix(page, server, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "nginx.conf").write_text(NGINX.format(port=port, upstream=server.url))
    with subprocess.Popen([needs.program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        try:
            while nginx.poll() is None and not (tmp_path / "nginx.pid").exists():  # written once it listens
                time.sleep(0.01)
            visit(page, f"http://127.0.0.1:{port}/speech/")
            page.click("#play")
            wait_for_frames(page, 5)
        finally:
            nginx.terminate()


def test_the_token_comes_from_the_visitor_or_the_address_and_stays_out_of_urls(page, token_server):
    server = running(token_server)
    wire = Wire(page)
    visit(page, server.url)
    page.click("#play")
    for message, typed in [("needs a token", "guess"), ("token is wrong", TOKEN)]:
        expect(page, "#notice").to_contain_text(message)
        page.fill("#token", typed)
        page.keyboard.press("Enter")
    wait_for_frames(page, 5)
    expect(page, "#noise").to_be_focused()
    assert "s3cret" not in wire.url
    page.click("#stop")

    tab = page.context.new_page()
    visit(tab, f"{server.url}/#token=wrong")
    tab.click("#play")
    expect(tab, "#notice").to_contain_text("token is wrong")
    tab.goto(f"{server.url}/#token={quote(TOKEN, safe='+')}")
    wait_for_frames(tab, 5)
    assert tab.url == f"{server.url}/"
    tab.reload()
    tab.click("#play")
    wait_for_frames(tab, 5)
    assert "s3cret" not in server.log


def expect_nothing_stale(page, status):
    expect(page, "#status").to_have_text(status)
    assert page.locator(".readouts dd").all_text_contents() == ["–"] * 4  # noqa: RUF001
    assert page.get_attribute("#speech", "data-speaking") is None
    expect(page, "[data-signal=speech] .plot").to_have_css("opacity", "0.4")


def test_it_stops_saying_live_when_the_server_stops_answering(page, server):
    visit(page, server.url)
    page.click("#play")
    expect(page, "#speech").to_have_text("Speech")
    server.process.send_signal(signal.SIGSTOP)
    try:
        expect_nothing_stale(page, "Waiting…")
        page.select_option("#preset", "mfcc")
        expect_nothing_stale(page, "Connecting…")
    finally:
        server.process.send_signal(signal.SIGCONT)
    expect(page, "#speech").to_have_text("Speech")
    expect(page, "[data-signal=speech] .plot").to_have_css("opacity", "1")


def test_it_rides_out_a_cut_and_a_long_restart_with_another_preset(page, server):
    page.clock.install()
    page.add_init_script(KEEP_SOCKETS)
    visit(page, server.url)
    page.uncheck("#sound")
    page.click("#play")
    expect(page, "#speech").to_have_text("Speech")
    with cut_off(page):
        expect_nothing_stale(page, "Reconnecting…")
        page.evaluate(
            "new MutationObserver(() => (window.retold = true)).observe(notice, { subtree: true, childList: true })"
        )
        page.wait_for_function("sockets.length > 2")
        assert not page.evaluate("window.retold")
    expect(page, "#status").to_have_text("Live")
    expect(page, "#notice").to_be_hidden()
    expect(page, "#speech").to_have_text("Speech")
    expect(page, "#look-ahead").to_have_text(re.compile(r"^\d+ ms$"))

    server.stop(signal.SIGKILL)
    expect(page, "#notice").to_contain_text("keeps the audio")
    for _ in range(16):
        page.clock.fast_forward(2000)
    expect(page, "#notice").to_contain_text("is not heard")
    page.select_option("#preset", "mfcc")
    page.click("#sample")
    expect(page, "#status").to_have_text("Reconnecting…")
    page.clock.fast_forward(120_000)
    server.start()
    expect(page, "#speech").to_have_text("Speech")
    expect(page, "[data-signal=features] p").to_contain_text("mfcc")
