"""A real-time speech front-end: audio in; features, voice activity, SNR and audio without noise or echo out."""

from typing import TYPE_CHECKING

from streamfront import lazy

_HOMES = {
    "audio.duplex": "Duplex",
    "audio.microphone": "Microphone MicrophoneError",
    "cleaner": "Cleaner",
    "config": "Config",
    "errors": "AudioError ConfigError ModelError SnapshotError StreamError StreamfrontError",
    "extraction": "clean extract",
    "features.whisper": "whisper_input",
    "frames": "Event Frames",
    "pipeline": "Pipeline",
    "presets": "PRESETS load_config",
    "reliability.fusion": "fuse_posteriors",
    "segmenter": "Segmenter",
    "utterance": "Utterance",
}

if TYPE_CHECKING:
    from streamfront import stages
    from streamfront.audio.duplex import Duplex
    from streamfront.audio.microphone import Microphone, MicrophoneError
    from streamfront.cleaner import Cleaner
    from streamfront.config import Config
    from streamfront.errors import AudioError, ConfigError, ModelError, SnapshotError, StreamError, StreamfrontError
    from streamfront.extraction import clean, extract
    from streamfront.features.whisper import whisper_input
    from streamfront.frames import Event, Frames
    from streamfront.pipeline import Pipeline
    from streamfront.presets import PRESETS, load_config
    from streamfront.reliability.fusion import fuse_posteriors
    from streamfront.segmenter import Segmenter
    from streamfront.utterance import Utterance
else:
    __getattr__, __dir__ = lazy.attributes(__name__, _HOMES)

__version__ = "0.1.0"

__all__ = [
    "PRESETS",
    "AudioError",
    "Cleaner",
    "Config",
    "ConfigError",
    "Duplex",
    "Event",
    "Frames",
    "Microphone",
    "MicrophoneError",
    "ModelError",
    "Pipeline",
    "Segmenter",
    "SnapshotError",
    "StreamError",
    "StreamfrontError",
    "Utterance",
    "clean",
    "extract",
    "fuse_posteriors",
    "load_config",
    "stages",
    "whisper_input",
]
