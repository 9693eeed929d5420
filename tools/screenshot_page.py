"""Take the page's pictures in docs/images: `python -m tools.screenshot_page`. Needs Playwright, Chromium and ffmpeg.

Use a quiet machine, since the picture shows the round trip.
"""

import shutil
import subprocess
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support.serving import Server

FOLDER = Path(__file__).parents[1] / "docs/images"
TO_256_COLOURS = "split[a][b];[a]palettegen=reserve_transparent=0[palette];[b][palette]paletteuse=dither=none"

# Drags the slider to 5 dB SNR in the pause after the sample's first round, and in its second stops every timer.
DRAG = """() => new Promise((done) => {
  const [slider, start] = [document.querySelector("#noise"), performance.now()];
  setInterval(() => {
    const seconds = (performance.now() - start) / 1000;
    slider.value = Math.min(30 * (seconds - 5.6), 30);
    slider.dispatchEvent(new Event("input"));
    if (seconds < 11) return;
    for (let timer = setTimeout(() => {}); timer; timer--) clearTimeout(timer);
    window.setTimeout = () => {};
    document.activeElement.blur();
    done();
  }, 30);
})"""


def main() -> None:
    with Server() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(server.url)
        page.uncheck("#sound")
        page.check("[name=side][value=cleaned]")  # which starts the sample
        page.wait_for_selector(".panel")
        page.evaluate(DRAG)
        save(page.screenshot(), "page.png")
        print(f"round trip: {page.inner_text('#round-trip')}")
        page.goto(f"{server.url}/listening")
        page.wait_for_function("document.querySelector('#wake').value")
        page.keyboard.press("Enter")  # which starts the sample conversation
        page.wait_for_function("document.querySelectorAll('#requests .request').length > 1", timeout=60_000)
        page.wait_for_timeout(2500)
        save(page.screenshot(), "listening.png")


def save(picture: bytes, name: str) -> None:
    command = ["ffmpeg", "-v", "error", "-y", "-i", "-", "-vf", TO_256_COLOURS, str(FOLDER / name)]
    subprocess.run(command, input=picture, check=True)


if __name__ == "__main__":
    main()
