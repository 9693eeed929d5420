"""An upload's decoder is kept in bounds, and whatever becomes of it costs that upload alone."""

import resource
import signal
import socket as sockets
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from streamfront import AudioError
from streamfront.audio.decoding.files import AudioFile
from streamfront_server.runtime.refusals import as_refusal
from streamfront_server.uploads.decoder import Leash
from tests.server.talk import eventually, http, metric
from tests.support import needs
from tests.support.forms import CLIP, Trickle, convert, ffmpeg, read
from tests.support.serving import Server

# As on many a Windows machine.
WITH_WRONG_TYPES = """
import mimetypes
from streamfront_clients.cli import main
for suffix in (".js", ".css", ".html", ".svg"):
    mimetypes.add_type("text/plain", suffix)
main()
"""


@pytest.fixture(scope="module")
def guarded():
    flags = "--max-decode-s=4", "--drain-s=0.5", "--max-upload-s=1000"
    with Server(*flags, command=[sys.executable, "-c", WITH_WRONG_TYPES, "serve"]) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def files(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guards")
    holes = "-live 1 -af asetpts=PTS+gte(T\\,2.5)*{}/TB"
    convert(data / CLIP, folder, {"a.ts": "", "gap.webm": holes.format(1100), "chasm.webm": holes.format(400_000)})
    ffmpeg("-stream_loop 150 -i", folder / "a.ts", "-c copy", folder / "long.mka")
    return folder


def post(server, content, preset="mfcc"):
    return http.post(f"{server.url}/v1/extract?format=npy&preset={preset}", content=content, timeout=60)


def refusal(answer):
    return answer.status_code, answer.json()["code"]


def decoders(server):
    children = needs.module("psutil").Process(server.process.pid).children()
    return [child for child in children if any(word.endswith("decoder.py") for word in child.cmdline())]


def while_decoding(server, files, action):
    """The answer to a long upload, with `action` done to its decoder part-way."""
    with ThreadPoolExecutor() as pool:
        before = metric(server, "audio_seconds_total")
        answer = pool.submit(post, server, (files / "long.mka").read_bytes(), "particle")
        eventually(lambda: metric(server, "audio_seconds_total") > before)
        action(*decoders(server))
        return answer.result()


def test_a_list_of_other_files_or_urls_opens_none_of_them(guarded, files):
    with sockets.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        for target in (files / "a.ts", f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"):
            playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\n{target}\n#EXT-X-ENDLIST\n"
            for text in (playlist, f"ffconcat version 1.0\nfile '{target}'\n"):
                assert "playlist" in post(guarded, text.encode()).json()["message"]
                behind_a_tag = b"ID3\x03\0\0\0\0\0\x0a" + bytes(10) + text.encode()  # which only ffmpeg sees through
                assert post(guarded, behind_a_tag).status_code in (400, 415)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_list_on_disk_does_not_get_the_file_beside_it_opened(files):
    (files / "list").write_bytes(b"ID3\x03\0\0\0\0\0\x0a" + bytes(10) + b"ffconcat version 1.0\nfile a.ts\n")
    with pytest.raises(AudioError):
        read(files / "list")


def test_the_decoded_length_is_bounded_where_none_is_stated(guarded, files):
    too_long, chasm = (post(guarded, (files / name).read_bytes()) for name in ("gap.webm", "chasm.webm"))
    assert (refusal(too_long), refusal(chasm)) == ((413, "too_large"), (400, "bad_audio"))
    assert "max_upload_s" in too_long.text and "hole" in chasm.text
    eventually(lambda: not decoders(guarded))


def test_a_crash_costs_that_upload_alone(guarded, files):
    def crash(decoder):
        assert decoder.rlimit(resource.RLIMIT_DATA) == (512 << 20,) * 2
        decoder.send_signal(signal.SIGSEGV)

    answer = while_decoding(guarded, files, crash)
    assert refusal(answer) == (400, "bad_audio") and "Segmentation fault" in answer.text
    assert post(guarded, (files / "a.ts").read_bytes()).status_code == 200


def test_a_decoder_that_hangs_is_ended_and_holds_up_no_other(guarded, files):
    def hang(decoder):
        decoder.suspend()
        assert post(guarded, (files / "a.ts").read_bytes()).status_code == 200

    answer = while_decoding(guarded, files, hang)
    assert refusal(answer) == (413, "too_large") and "max_decode_s" in answer.text
    assert not decoders(guarded)


def test_a_decoder_gets_no_more_memory_than_it_is_given(files):
    assert len(read(files / "a.ts", leash=Leash(memory_bytes=128 << 20, cpu_s=10))[0])
    with pytest.raises(AudioError, match="its decoder"):
        read(files / "a.ts", leash=Leash(memory_bytes=1 << 16, cpu_s=10))


@pytest.mark.parametrize("path", ["/", "/healthz", "/readyz", "/v1/presets", "/metrics", "/web/main.js"])
def test_head_is_answered_as_get_is(guarded, path):
    head, get = http.head(guarded.url + path), http.get(guarded.url + path)
    assert (head.status_code, head.content, head.headers["Content-Type"]) == (200, b"", get.headers["Content-Type"])


def test_the_page_has_the_right_types_whatever_the_machine_says(guarded):
    expected = {"/": "text/html", "/web/main.js": "text/javascript", "/web/style.css": "text/css"}
    for path, kind in (expected | {"/web/icon.svg": "image/svg+xml"}).items():
        assert http.get(guarded.url + path).headers["Content-Type"].startswith(kind)


def test_a_stop_tells_unfinished_uploads_to_come_again(guarded, files):
    """It comes last, since it stops the server."""
    with sockets.create_connection(("127.0.0.1", guarded.port), timeout=30) as arriving:
        arriving.sendall(b"POST /v1/clean HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\nRIFF")
        answer = while_decoding(guarded, files, lambda decoder: (decoder.suspend(), guarded.process.terminate()))
        assert (refusal(answer), answer.headers["Retry-After"] in "12") == ((503, "restarting"), True)
        assert arriving.recv(12) == b"HTTP/1.1 503"
    assert guarded.process.wait(30) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_folder_an_unread_answer_and_a_kill_leave_nothing_behind(files, tmp_path):
    with Server("--idle-s=1", env={"TMPDIR": str(tmp_path)}) as server:
        process, minutes = needs.module("psutil").Process(server.process.pid), bytes(4_000_000)

        with sockets.socket() as line:
            line.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 4096)
            line.connect(("127.0.0.1", server.port))
            head = "POST /v1/extract?preset=fbank&sample_rate=16000 HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {}"
            line.sendall(f"{head.format(len(minutes))}\r\n\r\n".encode() + minutes)
            eventually(lambda: metric(server, "refusals_total", code="idle") == 1)
            eventually(lambda: all(open.raddr != line.getsockname() for open in process.net_connections()))

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1 << 20, resource.RLIM_INFINITY))
        for body in (minutes, minutes[:900_000]):  # no room for the upload; none for its result
            answer = http.post(f"{server.url}/v1/extract?sample_rate=16000&preset=fbank", content=body)
            assert refusal(answer) == (507, "storage_full") and "temporary folder" in answer.json()["message"]
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert '"level": "error"' not in server.log

        with pytest.raises(httpx.TransportError):
            while_decoding(server, files, lambda _: server.stop(signal.SIGKILL))
    assert not [*tmp_path.iterdir()]


def test_a_copy_that_finds_no_room_does_not_blame_the_audio(files, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open("/dev/full", "w+b"))  # noqa: SIM115
    with pytest.raises(AudioError) as raised:
        AudioFile(Trickle((files / "a.ts").read_bytes()))
    assert as_refusal(raised.value).code == "storage_full"
