"""Find ffmpeg, and run it as a child process that can open nothing but the one file."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from streamfront.errors import AudioError

REMEDY = 'install it (in a clone of streamfront: pip install ".[ffmpeg]")'

# Playlists, concat lists and every other demuxer that opens further files or URLs are left out.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dss,dts,eac3,flac,flv,g722,gsm,ircam,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,nut,ogg,oma,qcp,rm,shn,sox,tak,truehd,tta,voc,w64,wav,wv"
)
_GUARDS = f"-nostdin -protocol_whitelist file -format_whitelist {_DEMUXERS} -threads 1 -filter_threads 1".split()
_MAX_LOG_BYTES = 64 << 20
_WINDOWS_EXCEPTIONS = range(0xC000_0000, 0xC100_0000)  # NTSTATUS codes, such as an access violation's

HAS_NAMELESS_FILES = os.name == "posix" and os.path.isdir("/dev/fd")


def program() -> str | None:
    """The ffmpeg on the path, or else the one that the extra brings."""
    if found := shutil.which("ffmpeg"):
        return found
    with suppress(ImportError, RuntimeError):
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    return None


def crash_in(status: int) -> str | None:
    """What killed ffmpeg, by its exit status, if anything did. Windows has no signals, and gives a code."""
    if status in _WINDOWS_EXCEPTIONS:
        return f"it crashed with status 0x{status:08X}"
    return (signal.strsignal(-status) or f"signal {-status}") if -128 < status < 0 else None


def shared_file(stack: ExitStack) -> tuple[BinaryIO, Path, list[int]]:
    """A temporary file, the path by which ffmpeg can open it, and the descriptors that it needs for that.

    Where the system allows, the file has no name, so that it goes even if this process is killed.
    """
    if HAS_NAMELESS_FILES:
        file = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        return file, Path(f"/dev/fd/{file.fileno()}"), [file.fileno()]
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamfront-")), "audio")
    return stack.enter_context(open(path, "w+b")), path, []


class DecoderLimits:
    """Bounds the decoding of a stranger's file: by limits on ffmpeg (on Linux), and by `stop` from any thread."""

    def __init__(self, *, memory_bytes: int, cpu_s: int) -> None:
        self._memory_bytes, self._cpu_s = memory_bytes, cpu_s
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()

    def check(self) -> None:
        if self._stopped:
            raise AudioError("its decoding was stopped")

    def hold(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        self.check()
        if sys.platform == "linux":
            import resource

            for kind, most in (
                (resource.RLIMIT_DATA, self._memory_bytes),
                (resource.RLIMIT_CPU, self._cpu_s),  # which holds even if this process is killed
                (resource.RLIMIT_FSIZE, _MAX_LOG_BYTES),
                (resource.RLIMIT_CORE, 0),
            ):
                with suppress(ProcessLookupError, PermissionError):  # it has ended, or has a tighter limit
                    resource.prlimit(process.pid, kind, (most, most))


@contextmanager
def running(
    arguments: Sequence[str], log: BinaryIO, limits: DecoderLimits | None, shared: Sequence[int] = ()
) -> Iterator[subprocess.Popen[bytes]]:
    """ffmpeg, with its output on a pipe. Its own session keeps the terminal's Ctrl-C from cutting a file short."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("STREAMFRONT_")}  # no token
    with subprocess.Popen(
        [str(program()), *_GUARDS, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=log,
        env=variables | {"AV_LOG_FORCE_NOCOLOR": "1"},
        start_new_session=True,
        pass_fds=shared,
    ) as process:
        try:
            if limits:
                limits.hold(process)
            yield process
        finally:
            process.kill()
