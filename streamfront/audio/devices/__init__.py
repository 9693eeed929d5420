"""Live sound devices, through PortAudio: a microphone, a loudspeaker, and the two in full duplex."""

from streamfront.audio.devices.portaudio import output_devices as output_devices  # its path in release 0.2.0
