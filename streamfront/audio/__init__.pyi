from streamfront.audio.decoding.files import AudioFile as AudioFile
from streamfront.audio.decoding.files import read_mono as read_mono
from streamfront.audio.decoding.folders import audio_files as audio_files
from streamfront.audio.devices.portaudio import input_devices as input_devices
from streamfront.audio.devices.portaudio import output_devices as output_devices
from streamfront.audio.devices.track import Track as Track
from streamfront.audio.writers import open_writer as open_writer
