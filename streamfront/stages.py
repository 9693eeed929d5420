"""Every stage that comes with streamfront, and what you need to write another."""

from typing import TYPE_CHECKING

from streamfront import lazy

_HOMES = {
    "analysis.apgf": "Apgf",
    "analysis.comb": "Comb",
    "analysis.comb_cascade": "CombCascade",
    "analysis.critical_bands": "CriticalBands",
    "analysis.gammatone": "Gammatone",
    "analysis.mel": "Mel",
    "analysis.spectrum": "Spectrum",
    "echo.blocks": "EchoBlocks",
    "echo.delay": "EchoDelay",
    "echo.filter": "EchoFilter",
    "echo.suppressor": "EchoSuppressor",
    "enhance.denoise": "Denoise",
    "enhance.level": "SpeechLevel",
    "enhance.marginal_particle": "MarginalParticle",
    "enhance.mask": "MaskNetwork",
    "enhance.particle": "Particle",
    "enhance.selection": "FrameSelection",
    "enhance.suppress": "SpeechShare Suppress",
    "enhance.vts": "Vts",
    "features.cepstra": "Cepstra",
    "features.compress": "Compress",
    "features.deltas": "Deltas",
    "features.entropy": "SpectralEntropy",
    "features.length": "EvenLength",
    "features.level": "DropLevel",
    "features.loudness": "Loudness",
    "features.lsf": "LineSpectralFrequencies",
    "features.normalise": "Normalise",
    "features.peak_floor": "PeakFloor",
    "features.prediction": "LinearPrediction PredictorCepstra",
    "features.rasta": "Rasta",
    "features.subband_prediction": "SubbandPrediction",
    "features.trends": "Trends",
    "grid": "Grid",
    "native.kernel": "Row Table kernel",
    "networks.analysis": "VoiceBands VoiceSpectrum",
    "noise.minima": "Minima",
    "noise.snr_spectrum": "SnrSpectrum",
    "noise.speech_snr": "SpeechSnr",
    "reliability.fusion": "StreamWeights",
    "reliability.harmonicity": "Harmonicity",
    "reliability.mapping": "Reliability",
    "stage": "Design Reads Signal Stage Writes",
    "voice.endpointer": "Endpointer",
    "voice.foreground": "Foreground",
    "voice.network": "SpeechNetwork",
    "voice.sohn": "Sohn",
}

if TYPE_CHECKING:
    from streamfront.analysis.apgf import Apgf as Apgf
    from streamfront.analysis.comb import Comb as Comb
    from streamfront.analysis.comb_cascade import CombCascade as CombCascade
    from streamfront.analysis.critical_bands import CriticalBands as CriticalBands
    from streamfront.analysis.gammatone import Gammatone as Gammatone
    from streamfront.analysis.mel import Mel as Mel
    from streamfront.analysis.spectrum import Spectrum as Spectrum
    from streamfront.echo.blocks import EchoBlocks as EchoBlocks
    from streamfront.echo.delay import EchoDelay as EchoDelay
    from streamfront.echo.filter import EchoFilter as EchoFilter
    from streamfront.echo.suppressor import EchoSuppressor as EchoSuppressor
    from streamfront.enhance.denoise import Denoise as Denoise
    from streamfront.enhance.level import SpeechLevel as SpeechLevel
    from streamfront.enhance.marginal_particle import MarginalParticle as MarginalParticle
    from streamfront.enhance.mask import MaskNetwork as MaskNetwork
    from streamfront.enhance.particle import Particle as Particle
    from streamfront.enhance.selection import FrameSelection as FrameSelection
    from streamfront.enhance.suppress import SpeechShare as SpeechShare
    from streamfront.enhance.suppress import Suppress as Suppress
    from streamfront.enhance.vts import Vts as Vts
    from streamfront.features.cepstra import Cepstra as Cepstra
    from streamfront.features.compress import Compress as Compress
    from streamfront.features.deltas import Deltas as Deltas
    from streamfront.features.entropy import SpectralEntropy as SpectralEntropy
    from streamfront.features.length import EvenLength as EvenLength
    from streamfront.features.level import DropLevel as DropLevel
    from streamfront.features.loudness import Loudness as Loudness
    from streamfront.features.lsf import LineSpectralFrequencies as LineSpectralFrequencies
    from streamfront.features.normalise import Normalise as Normalise
    from streamfront.features.peak_floor import PeakFloor as PeakFloor
    from streamfront.features.prediction import LinearPrediction as LinearPrediction
    from streamfront.features.prediction import PredictorCepstra as PredictorCepstra
    from streamfront.features.rasta import Rasta as Rasta
    from streamfront.features.subband_prediction import SubbandPrediction as SubbandPrediction
    from streamfront.features.trends import Trends as Trends
    from streamfront.grid import Grid as Grid
    from streamfront.native.kernel import Row as Row
    from streamfront.native.kernel import Table as Table
    from streamfront.native.kernel import kernel as kernel
    from streamfront.networks.analysis import VoiceBands as VoiceBands
    from streamfront.networks.analysis import VoiceSpectrum as VoiceSpectrum
    from streamfront.noise.minima import Minima as Minima
    from streamfront.noise.snr_spectrum import SnrSpectrum as SnrSpectrum
    from streamfront.noise.speech_snr import SpeechSnr as SpeechSnr
    from streamfront.reliability.fusion import StreamWeights as StreamWeights
    from streamfront.reliability.harmonicity import Harmonicity as Harmonicity
    from streamfront.reliability.mapping import Reliability as Reliability
    from streamfront.stage import Design as Design
    from streamfront.stage import Reads as Reads
    from streamfront.stage import Signal as Signal
    from streamfront.stage import Stage as Stage
    from streamfront.stage import Writes as Writes
    from streamfront.voice.endpointer import Endpointer as Endpointer
    from streamfront.voice.foreground import Foreground as Foreground
    from streamfront.voice.network import SpeechNetwork as SpeechNetwork
    from streamfront.voice.sohn import Sohn as Sohn
else:
    __all__ = " ".join(_HOMES.values()).split()
    __getattr__, __dir__ = lazy.attributes(__name__, _HOMES)
