"""The short-time Fourier transform (STFT) that the stages use: a sine window of 40 ms, and a hop of 20 ms."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples

Spectra = NDArray[np.complex64]

HOP = RATE // 50

_WINDOW = torch.from_numpy(np.sin(np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP))).float()


def stft(samples: Samples) -> Spectra:
    """Spectra as `(frames, bins)`."""
    return torch.fft.rfft(torch.from_numpy(samples).unfold(0, 2 * HOP, HOP) * _WINDOW).numpy()


def inverse_stft(spectra: Tensor) -> Tensor:
    """Each stream's samples between the first frame's centre and the last one's, from `(frames, streams, bins)`."""
    early, late = (torch.fft.irfft(spectra) * _WINDOW).transpose(0, 1).chunk(2, dim=2)
    return (early[:, 1:] + late[:, :-1]).flatten(1)


def planar(spectra: Spectra) -> Tensor:
    """Each frame as a row of real parts and a row of imaginary parts."""
    return torch.from_numpy(np.stack([spectra.real, spectra.imag], axis=1))
