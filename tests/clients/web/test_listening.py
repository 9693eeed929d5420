"""The client's `listen`, and the listening view that is built on it."""

import base64
import io
import json
import re
import subprocess

import numpy as np
import pytest
import soundfile

from tests.clients.web.visiting import KEEP_MEDIA, KEEP_SOCKETS, OTHER_HOST, SAMPLE, cut_off, expect
from tests.server.listen.scenes import DRIVEN, DRIVING, TALK, driven, expected, stretches
from tests.support import needs

COMMANDED = """async ([parts, query, least]) => {
  const { Stream } = await import("/web/client/index.js");
  const events = [];
  const onEvent = (event) => events.push(event);
  const stream = new Stream("/v1/listen", { query, bufferS: 12, retryAtFirst: true, onEvent });
  for (const [audio, command] of parts) {
    await stream.send(Uint8Array.from(atob(audio), (letter) => letter.charCodeAt(0)));
    if (command) stream.command(command);
    while (events.length < least || sockets.at(-1).readyState !== 1) await new Promise(requestAnimationFrame);
    if (command) sockets.at(-1).close();
  }
  await stream.end();
  return events.map(({ type, time }) => [type, time]);
}"""
OPEN = """async (options) => {
  const { listen } = await import("/web/client/index.js");
  window.events = [];
  window.listener = await listen("/", { ...options, onEvent: (event) => events.push(event) });
}"""


@pytest.fixture(autouse=True)
def engine():
    needs.module("pymicro_wakeword")


def test_npm_installs_the_package_from_a_path(tmp_path):
    (tmp_path / "package.json").write_text("{}")
    install = [needs.program("npm"), "install", "--offline", "--install-links", "--no-audit", SAMPLE.parent]
    subprocess.run(install, cwd=tmp_path, check=True, capture_output=True)
    script = "import * as all from 'streamfront'; console.log(JSON.stringify(Object.keys(all)))"
    names = json.loads(subprocess.check_output(["node", "--input-type=module", "-e", script], cwd=tmp_path))
    declared = (tmp_path / "node_modules/streamfront/client/index.d.ts").read_text()
    assert names == ["Stream", "StreamError", "listen"]
    assert sorted(re.findall(r"^export (?:class|function) (\w+)", declared, re.M)) == names


@pytest.mark.parametrize("is_driven", [False, True])
def test_commands_act_at_the_same_byte_after_each_cut(page, server, is_driven):
    page.add_init_script(KEEP_SOCKETS)
    page.goto(f"{server.url}/healthz")
    script, options, truth = (stretches(), [{"wake": "alexa"}, 4], expected)
    if is_driven:
        script, options, truth = stretches(DRIVING), [DRIVEN, 0], driven
    parts = [[base64.b64encode(audio).decode(), command] for audio, command in script]
    assert page.evaluate(COMMANDED, [parts, *options]) == [[event.type, event.time] for event in truth()]
    assert page.evaluate("sockets.length") > 2


@pytest.mark.parametrize(("echo", "channels"), [("server", "2"), ("browser", "1")])
def test_one_call_gives_requests_as_blobs_and_leaves_echo_to_either_side(page, server, echo, channels):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(f"{KEEP_SOCKETS}; {KEEP_MEDIA}")
    page.goto(f"{server.url}/healthz")
    page.evaluate(OPEN, {"echo": echo, "query": {"pause_ms": 300}})
    assert page.evaluate("new URL(sockets[0].url).searchParams.get('channels')") == channels
    assert page.evaluate("media.getTracks()[0].getSettings().echoCancellation") == (echo == "browser")
    page.wait_for_function("events.some(({ type }) => type === 'turn_end')")
    wav = page.evaluate("async () => [...new Uint8Array(await events.find((e) => e.audio).audio.arrayBuffer())]")
    audio, rate = soundfile.read(io.BytesIO(bytes(wav)))
    assert rate == 16_000 and len(audio) > rate / 2 and np.abs(audio).max() > 0.05
    said = "async () => [await listener.say(new AudioBuffer({ length: 800, sampleRate: 8000 })), listener.replying]"
    assert page.evaluate(f"listener.end().then({said})") == [False, False]
    assert page.evaluate("media.getTracks()[0].readyState") == "ended"


def test_replies_play_in_order_and_a_stop_drops_those_still_to_come(page, server):
    page.goto(f"{server.url}/healthz")
    outcome = page.evaluate("""async () => {
      const { listen } = await import("/web/client/index.js");
      const listener = await listen("/", { source: new GainNode(new AudioContext()) });
      const [order, sound] = [[], new AudioBuffer({ length: 800, sampleRate: 8000 })];
      const late = new Promise((resolve) => setTimeout(resolve, 200, sound));
      const say = (name, what) => listener.say(what).then((whole) => order.push([name, whole]), () => order.push(name));
      await Promise.all([say("late", late), say("bad", "text"), say("next", sound)]);
      const never = say("never", new Promise(() => {}));
      listener.stop();
      await never;
      return order;
    }""")
    assert outcome == ["bad", ["late", True], ["next", True], ["never", False]]


def test_a_refused_microphone_is_named(page, server):
    page.goto(f"{server.url}/listening")
    page.click("#microphone")
    expect(page, "#notice").to_contain_text("not allowed to use the microphone")


def test_the_view_holds_a_conversation_with_no_microphone_even_over_plain_http(page, server):
    page.goto(f"http://{OTHER_HOST}:{server.port}/listening")
    expect(page, "#wake").to_have_value("okay_nabu")
    page.evaluate("""() => {
      window.shown = new Set();
      const note = () => document.querySelectorAll(".readouts dd").forEach((dd) => shown.add(dd.textContent));
      new MutationObserver(note).observe(document.querySelector(".readouts"), { subtree: true, childList: true });
    }""")
    page.keyboard.press("Enter")
    expect(page, "#reply").to_be_focused()
    expect(page, "#requests .request strong").to_have_text(["Request 2", "Request 1"])
    wanted = {"Asleep", "wake", "Speaking", "Paused", "Playing", "Turned down", "interruption", "turn_end"}
    assert wanted <= set(page.evaluate("[...shown]"))
    page.click("#reply")
    expect(page, "#reply-state").not_to_have_text("Silent")
    page.get_by_role("button", name="Request 2").click()
    assert (
        page.evaluate("new Promise((go) => setTimeout(go, 300)).then(() => window['reply-state'].textContent)")
        == "Silent"
    )

    page.select_option("#wake", "")
    page.get_by_label("Browser").check()
    page.click("#microphone")  # which plain HTTP refuses
    expect(page, "#status").to_have_text("Stopped")
    page.get_by_role("button", name="Request 1").click()
    for playing in ("true", "false"):
        expect(page, "#requests .request:last-child button").to_have_attribute("aria-pressed", playing)


def test_the_view_wakes_for_its_reply_and_goes_on_trying_with_another_source(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(f"{KEEP_SOCKETS}; {KEEP_MEDIA}")
    page.goto(f"{server.url}/listening")
    page.click("#microphone")
    expect(page, "#state").to_have_text("Asleep")
    page.click("#reply")
    expect(page, "#state").not_to_have_text("Asleep")
    with cut_off(page):
        expect(page, "#notice").to_contain_text("keeps the audio")
        page.route("**/*", lambda route: route.abort())
        for source in ("#sample", "#microphone"):
            page.click(source)
            expect(page, "#notice").to_contain_text("is not heard")
    expect(page, "#status").to_have_text("Live")
    with cut_off(page):
        page.select_option("#wake", "")
        expect(page, "#notice").to_contain_text("is not heard")
        page.press("#stop", "Enter")
    expect(page, "#wake").to_be_focused()
    assert page.evaluate("media.getTracks()[0].readyState") == "ended"


DRIVE = """async (pcm) => {
  const { listen } = await import("/web/client/index.js");
  const [context, log, events] = [new AudioContext(), [], []];
  const source = new GainNode(context);
  const buffer = (length, sampleRate) => new AudioBuffer({ length, sampleRate });
  const until = async (isSo) => {
    for (let tries = 0; !isSo(); tries++) {
      if (tries > 3000) throw new Error(`not ${isSo}, after ${log}`);
      await new Promise((go) => setTimeout(go, 20));
    }
  };
  let [ring, referencePeak] = [null, 0];
  const onEvent = (event) => {
    events.push(event);
    if (!/turn_audio|ignored/.test(event.type)) log.push(event.type);
    if (event.type === "turn_audio") ring ??= log.push(listener.state) && listener.announce(buffer(800, 8000));
  };
  const onAudio = (_, played) => (referencePeak = Math.max(referencePeak, ...played));
  const listener = await listen("/", { source, wake: "alexa", liveAudio: true, onEvent, onAudio });
  log.push(await listener.announce(buffer(800, 8000)), listener.state);
  await listener.announce(buffer(800, 8000), { expectAnswer: true });
  await until(() => listener.state === "awake");

  const speech = buffer(pcm.length, 16000);
  speech.copyToChannel(Float32Array.from(pcm, (sample) => sample / 32768), 0);
  const person = new AudioBufferSourceNode(context, { buffer: speech });
  person.connect(source);
  person.start();
  await until(() => ring);
  log.push(await ring);
  listener.sleep();
  await until(() => listener.state === "asleep");
  listener.wake();
  await until(() => listener.state === "awake");
  listener.played(speech);
  await until(() => referencePeak > 0.05);
  listener.close();
  const whole = new Int16Array(await events.find(({ type }) => type === "turn_end").audio.arrayBuffer(), 44);
  const live = events.flatMap(({ type, audio }) => (type === "turn_audio" ? [...audio] : []));
  return [log, whole.length > 16000 && whole.every((sample, i) => sample === live[i])];
}"""


def test_a_program_announces_wakes_and_sleeps_and_gets_live_audio(page, server):
    page.goto(f"{server.url}/healthz")
    log, is_same = page.evaluate(DRIVE, TALK[25_600:72_000].tolist())
    assert log[:5] == [True, "asleep", "wake", "turn_start", "speaking"]
    assert log[-4:] == ["turn_end", True, "sleep", "wake"] and is_same


def test_a_typed_phrase_is_listened_for_or_refused_plainly(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(KEEP_SOCKETS)
    page.goto(f"{server.url}/listening")
    page.fill("#phrase", "<b>hey toastxr")
    page.keyboard.press("Enter")
    expect(page, "#notice strong").to_have_text("The dictionary lacks 'toastxr', in '<b>hey toastxr'.")
    page.fill("#phrase", "Hey, toaster")
    page.keyboard.press("Enter")
    expect(page, "#state").to_have_text("Asleep")
    assert page.evaluate("new URL(sockets.at(-1).url).searchParams.get('wake')") == "Hey  toaster"
    page.click("#sample")
    expect(page, "#notice").to_contain_text("cannot say “Hey, toaster”")
