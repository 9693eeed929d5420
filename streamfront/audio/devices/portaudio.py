"""Finding sound devices, through PortAudio, which is loaded only when one is asked for."""

import threading
from dataclasses import dataclass
from typing import Any

from streamfront.errors import StreamfrontError

BLOCKS_PER_S = 100
DEVICE_THREAD = "streamfront-device"


class MicrophoneError(StreamfrontError, OSError):
    """There is no usable microphone or loudspeaker, or it has stopped. The message gives the remedy."""


@dataclass(frozen=True)
class Device:
    """Something to record from, or to play on. `sample_rate` is the rate that it prefers."""

    index: int
    name: str
    host: str
    channels: int
    sample_rate: int
    default: bool


def input_devices() -> list[Device]:
    """Everything that can be recorded from. It is an error if there is nothing."""
    return _devices("input", "microphone")


def output_devices() -> list[Device]:
    """Everything that can be played on. It is an error if there is nothing."""
    return _devices("output", "loudspeaker")


def rescan() -> None:
    """Restart PortAudio, which lists its devices only as it starts. Close every stream first.

    It does nothing while a call is still stuck in a device, since the restart would free what that call uses.
    """
    if all(thread.name != DEVICE_THREAD for thread in threading.enumerate()):
        library = portaudio()
        try:
            if library._initialized:
                library._terminate()
            library._initialize()
        except library.PortAudioError as error:
            raise _not_started(error) from None


def choose(wanted: int | str | None, devices: list[Device], what: str = "microphone") -> Device:
    """The device with this index, name or part of a name, or else the default."""
    if wanted is None:
        return next((device for device in devices if device.default), devices[0])
    key = str(wanted).strip().casefold()
    matches = [device for device in devices if key in (str(device.index), device.name.strip().casefold())]
    if not matches and not key.isdigit():
        matches = [device for device in devices if key in device.name.casefold()]
    if matches and len({device.host for device in matches}) == len(matches):  # Windows lists each under every host
        return matches[0]
    listed = ", ".join(f"{device.index} ({device.name})" for device in matches or devices)
    problem = f"more than one {what} matches" if matches else f"no {what} matches"
    raise MicrophoneError(f"{problem} {wanted!r}; choose from {listed}")


def portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise MicrophoneError(
            "recording needs PortAudio; install it with `sudo apt install libportaudio2` (Debian, Ubuntu), "
            "`sudo dnf install portaudio` (Fedora) or `brew install portaudio` (macOS)"
        ) from None
    except Exception as error:  # sounddevice starts PortAudio as it is imported
        raise _not_started(error) from None
    return sounddevice


def _not_started(error: Exception) -> MicrophoneError:
    return MicrophoneError(f"PortAudio did not start ({error}); check that the sound server is running")


def _devices(direction: str, what: str) -> list[Device]:
    library = portaudio()
    hosts, default = library.query_hostapis(), library.default.device[direction]
    devices = [
        Device(
            index=found["index"],
            name=found["name"],
            host=hosts[found["hostapi"]]["name"],
            channels=found[f"max_{direction}_channels"],
            sample_rate=round(found["default_samplerate"]),
            default=found["index"] == default,
        )
        for found in library.query_devices()
        if found[f"max_{direction}_channels"]
    ]
    if not devices:
        raise MicrophoneError(
            f"there is no {what}; plug one in and start again "
            "(in a container or over SSH, pass the sound device through, or use a file)"
        )
    return devices
