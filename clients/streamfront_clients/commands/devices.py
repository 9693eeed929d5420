"""`streamfront devices`."""

from streamfront.audio.devices.portaudio import input_devices


def devices() -> None:
    """List the microphones.

    A star marks the default; --device takes a number or part of a name.
    """
    found = input_devices()
    width = max(len(device.name) for device in found)
    for device in found:
        details = f"{device.host}, {device.channels} channel{'s' * (device.channels > 1)}, {device.sample_rate} Hz"
        print(f"{'*' if device.default else ' '} {device.index:2}  {device.name:{width}}  {details}")
