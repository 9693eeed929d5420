"""Make tests/server/stream/media_recorder.zip: `python -m tools.record_browsers`. Needs Chromium and Firefox.

Each browser records the page's sample in every format that its `MediaRecorder` offers. A recorder is stopped half-way
and started again. The archive holds each `dataavailable` blob, as BROWSER-FORMAT/TAKE-NUMBER.
"""

import shutil
import subprocess
import tempfile
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "clients/streamfront_clients/web/sample.wav"
TARGET = ROOT / "tests/server/stream/media_recorder.zip"

PAGE = b"""<script type="module">
const context = new AudioContext();
const buffer = await context.decodeAudioData(await (await fetch("sample.wav")).arrayBuffer());
const [voice, line] = [new AudioBufferSourceNode(context, { buffer }), context.createMediaStreamDestination()];
const blobs = new Map();
voice.connect(line);
await context.resume();

async function record(format) {
  const recorder = new MediaRecorder(line.stream, { mimeType: `audio/${format}`, audioBitsPerSecond: 24000 });
  for (const take of [0, 1]) {
    let count = 0;
    recorder.ondataavailable = ({ data }) => blobs.set(`${format}/${take}-${String(count++).padStart(3, 0)}`, data);
    recorder.start(100);
    setTimeout(() => recorder.stop(), 500 * buffer.duration);
    await new Promise((stopped) => (recorder.onstop = stopped));
  }
}

voice.start();
await Promise.all(["webm", "ogg", "mp4"].filter((name) => MediaRecorder.isTypeSupported(`audio/${name}`)).map(record));
for (const [name, body] of blobs) await fetch(name, { method: "POST", body });
await fetch("done", { method: "POST" });
</script>"""


def record(browser: str, command: list[str]) -> dict[str, bytes]:
    blobs: dict[str, bytes] = {}

    class Site(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.answer(SAMPLE.read_bytes() if self.path.endswith(".wav") else PAGE)

        def do_POST(self) -> None:
            blobs[f"{browser}-{self.path[1:]}"] = self.rfile.read(int(self.headers["content-length"]))
            self.answer(b"")

        def answer(self, body: bytes) -> None:
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n" + body)

    with HTTPServer(("127.0.0.1", 0), Site) as site:
        process = subprocess.Popen([*command, f"http://127.0.0.1:{site.server_port}/"], stderr=subprocess.DEVNULL)
        try:
            while blobs.pop(f"{browser}-done", None) is None:
                site.handle_request()
        finally:
            process.terminate()
            process.wait()
    return blobs


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        Path(profile, "user.js").write_text('user_pref("media.autoplay.default", 0);')
        flags = "--headless --no-sandbox --disable-gpu --remote-debugging-port=0 --disable-background-networking"
        autoplay = "--autoplay-policy=no-user-gesture-required"
        blobs = record("chromium", ["chromium", *flags.split(), autoplay, f"--user-data-dir={profile}/chromium"])
        firefox = shutil.which("firefox") or "firefox-esr"
        blobs |= record("firefox", [firefox, "--headless", "--offline", "--profile", profile])
    with zipfile.ZipFile(TARGET, "w") as archive:
        for name in sorted(blobs):
            archive.writestr(name, blobs[name])


if __name__ == "__main__":
    main()
