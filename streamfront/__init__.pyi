from streamfront import stages as stages
from streamfront.audio.devices.duplex import Duplex as Duplex
from streamfront.audio.devices.microphone import Microphone as Microphone
from streamfront.audio.devices.microphone import MicrophoneError as MicrophoneError
from streamfront.cleaner import Cleaner as Cleaner
from streamfront.core.config import Config as Config
from streamfront.core.events import Event as Event
from streamfront.core.frames import Frames as Frames
from streamfront.errors import AudioError as AudioError
from streamfront.errors import ConfigError as ConfigError
from streamfront.errors import ModelError as ModelError
from streamfront.errors import SnapshotError as SnapshotError
from streamfront.errors import StreamError as StreamError
from streamfront.errors import StreamfrontError as StreamfrontError
from streamfront.extraction import clean as clean
from streamfront.extraction import extract as extract
from streamfront.pipeline import Pipeline as Pipeline
from streamfront.presets import PRESETS as PRESETS
from streamfront.presets import load_config as load_config
from streamfront.segmenter import Segmenter as Segmenter
from streamfront.stages.features.whisper import whisper_input as whisper_input
from streamfront.stages.reliability.fusion import fuse_posteriors as fuse_posteriors
from streamfront.talker import Talker as Talker
from streamfront.utterance import Utterance as Utterance

__version__: str
