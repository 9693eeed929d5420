"""The example web assistant in Chromium, whose loudspeaker goes straight into its microphone."""

import subprocess
import sys
from difflib import SequenceMatcher
from pathlib import Path

import soundfile
import tenacity

from tests.stages.voice.scenes import RATE, scene
from tests.support import needs
from tests.support.pulse import Pulse
from tests.support.serving import Server
from tests.wake.recordings import ALEXA, REQUEST

EXAMPLE = Path(__file__).parents[3] / "clients/examples/web_assistant.py"
PATIENCE_MS = 120_000


@tenacity.retry(stop=tenacity.stop_after_attempt(2), reraise=True)  # it runs in real time, and can fail on busy cores
def test_it_answers_gives_way_and_does_not_hear_itself(tmp_path):
    api, _, _ = map(needs.module, ("playwright.sync_api", "transformers", "piper"))
    chromium = needs.program("chromium", "chromium-browser", "google-chrome")
    with Pulse() as pulse, Server(command=(sys.executable, EXAMPLE)) as server, api.sync_playwright() as playwright:

        def say(*parts):
            soundfile.write(tmp_path / "room.wav", 2 * scene(*parts, floor=0)[0], RATE)
            pulse.play(tmp_path / "room.wav").wait()

        # Chromium does not take a monitor for a microphone.
        subprocess.run(["pactl", "load-module", "module-remap-source", "source_name=mic"], env=pulse.env, check=True)
        subprocess.run(["pactl", "set-default-source", "mic"], env=pulse.env, check=True)
        options = {"args": ["--disable-gpu"], "ignore_default_args": ["--mute-audio"], "env": pulse.env}
        with playwright.chromium.launch(executable_path=chromium, **options) as browser:
            page = browser.new_page(permissions=["microphone"])
            page.set_default_timeout(PATIENCE_MS)
            page.goto(f"{server.url}/assistant?wake=alexa")
            page.click("button")
            page.wait_for_selector("text=Say “alexa”")
            say(1, ALEXA, 0.1, REQUEST)
            page.wait_for_selector(".reply")
            pulse.wait_for_sound(2.5)
            say(REQUEST)
            page.wait_for_selector(".reply.finished")
            page.wait_for_selector("text=Say “alexa”")
            classes = page.locator("#log p").evaluate_all("(all) => all.map((p) => p.className)")
            assert classes == ["request", "reply interrupted", "request", "reply finished"], page.inner_text("#log")
            for heard in page.locator(".request").all_text_contents():
                assert SequenceMatcher(None, heard.lower(), "turn on the lights in the kitchen.").ratio() > 0.8


PUPPET = """export const listen = async (_, options) => {
  window.options = options;
  return { state: "asleep", say: (_, { onStart }) => new Promise((end) => (window.reply = { onStart, end })) };
};"""


def test_its_page_shows_only_what_was_said_and_the_true_state():
    api = needs.module("playwright.sync_api")
    chromium, heard = needs.program("chromium", "chromium-browser", "google-chrome"), iter(["Turn", "Turn%20it%20on"])
    with api.sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.route("**/*", lambda route: route.fulfill(path=EXAMPLE.with_suffix(".html")))
        page.route("**/index.js", lambda route: route.fulfill(body=PUPPET, content_type="text/javascript"))
        page.route("**/answer", lambda route: route.fulfill(headers={"Request": next(heard), "Reply": "Done"}))
        page.goto("http://localhost/assistant")
        page.click("button")
        page.evaluate("options.onRequest('', {}), reply.end(false)")
        api.expect(page.locator("#log p")).to_have_text(["Turn"])
        page.evaluate("options.onRequest('', { revises: true }), reply.onStart(), reply.end(true)")
        api.expect(page.locator("#log p")).to_have_text(["Turn it on", "Done"])
        page.evaluate("options.onStatus('reconnecting')")
        assert page.inner_text("output") == "Waiting for the server…"
        page.click("text=Stop")
        assert page.evaluate("options.signal.aborted") and page.inner_text("button") == "Start listening"
