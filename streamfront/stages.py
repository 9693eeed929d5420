"""Every stage that comes with streamfront, and what you need to write another."""

from streamfront.analysis.apgf import Apgf as Apgf
from streamfront.analysis.gammatone import Gammatone as Gammatone
from streamfront.analysis.mel import Mel as Mel
from streamfront.analysis.spectrum import Spectrum as Spectrum
from streamfront.features.cepstra import Cepstra as Cepstra
from streamfront.features.compress import Compress as Compress
from streamfront.features.deltas import Deltas as Deltas
from streamfront.features.normalise import Normalise as Normalise
from streamfront.features.prediction import LinearPrediction as LinearPrediction
from streamfront.features.prediction import PredictorCepstra as PredictorCepstra
from streamfront.grid import Grid as Grid
from streamfront.native.kernel import Row as Row
from streamfront.native.kernel import Table as Table
from streamfront.native.kernel import kernel as kernel
from streamfront.noise.minima import Minima as Minima
from streamfront.noise.snr_spectrum import SnrSpectrum as SnrSpectrum
from streamfront.noise.speech_snr import SpeechSnr as SpeechSnr
from streamfront.stage import Design as Design
from streamfront.stage import Reads as Reads
from streamfront.stage import Signal as Signal
from streamfront.stage import Stage as Stage
from streamfront.stage import Writes as Writes
from streamfront.voice.endpointer import Endpointer as Endpointer
from streamfront.voice.sohn import Sohn as Sohn
