"""Live sound devices, through PortAudio: a microphone, a loudspeaker, and the two in full duplex."""
