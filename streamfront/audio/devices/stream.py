"""An open sound device, whose calls end even if the sound server has stopped answering."""

import atexit
import contextlib
import itertools
import queue
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, Literal

from streamfront.audio.devices.portaudio import BLOCKS_PER_S, DEVICE_THREAD, Device, MicrophoneError, portaudio

_OPENING_S, _CLOSING_S = 10, 2
_KINDS = {"record from": "InputStream", "play on": "OutputStream"}


class DeviceStream:
    """A PortAudio stream at the first of `rates` that the device takes, with `fewest` channels if it can.

    The options are sounddevice's.
    """

    def __init__(
        self, use: Literal["record from", "play on"], device: Device, rates: Iterable[int], fewest: int, **options: Any
    ) -> None:
        self._use, self._device, self._lock = use, device, threading.Lock()
        self._stream = self._call(lambda: self._open(rates, fewest, options), _OPENING_S)
        self.latency_s: float = self._stream.latency

    def start(self) -> None:
        self._call(self._stream.start, _OPENING_S)

    def close(self) -> None:
        """A device that does not answer is left to close when it can."""
        with contextlib.suppress(MicrophoneError):
            self._call(self._stream.close, _CLOSING_S)

    def _open(self, rates: Iterable[int], fewest: int, options: dict[str, Any]) -> Any:
        kind, most = getattr(portaudio(), _KINDS[self._use]), self._device.channels
        for rate, channels in itertools.product(dict.fromkeys(rates), dict.fromkeys([min(fewest, most), most])):
            self.rate = rate
            shape = {"samplerate": rate, "channels": channels, "blocksize": rate // BLOCKS_PER_S}
            try:
                return kind(device=self._device.index, dtype="float32", **shape, **options)
            except portaudio().PortAudioError as error:
                refusal = error
        raise refusal

    def _call(self, work: Callable[[], Any], patience_s: float) -> Any:
        """On Linux, where a sound server may hang, it works in a thread. Windows needs the caller's own."""
        library, outcomes = portaudio(), queue.SimpleQueue[Any]()

        def attempt() -> None:
            try:
                with self._lock:
                    outcomes.put(work())
            except Exception as error:
                outcomes.put(error)

        if sys.platform == "linux" and threading.main_thread().is_alive():  # no thread can start as Python exits
            threading.Thread(target=attempt, name=DEVICE_THREAD, daemon=True).start()
        else:
            attempt()
        cannot = f"cannot {self._use} {self._device.name!r}"
        try:
            outcome = outcomes.get(timeout=patience_s)
        except queue.Empty:
            atexit.unregister(library._exit_handler)  # it would wait for the same device
            raise MicrophoneError(f"{cannot}: it does not answer; restart the sound server") from None
        if isinstance(outcome, library.PortAudioError):
            raise MicrophoneError(
                f"{cannot} ({outcome.args[0]}); close any program that holds it, allow this one to use it, "
                "or choose another from `streamfront devices`"
            )
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
