"""Other ways to use an array. They work offline, and are told when the person speaks."""

import numpy as np
from scipy import signal

from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples

_LONGEST_DELAY, _FINER = 16, 8
_SHORT, _LONG = (signal.ShortTimeFFT(signal.get_window("hann", size), size // 4, 1) for size in (512, 2048))


def delay_and_sum(microphones: Samples, start: int) -> Samples:
    """The delays are GCC-PHAT's, to an eighth of a sample, from the sample `start` on."""
    spectra = _SHORT.stft(microphones[start:].T)
    cross = spectra * spectra[0].conj()
    correlations = np.fft.irfft((cross / (np.abs(cross) + 1e-20)).mean(axis=2), _FINER * _SHORT.m_num)
    lags = np.arange(-_FINER * _LONGEST_DELAY, _FINER * _LONGEST_DELAY + 1)
    delays = lags[correlations[:, lags].argmax(axis=1)] / _FINER
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(len(microphones)), delays))
    return np.fft.irfft((np.fft.rfft(microphones, axis=0) * turns).mean(axis=1), len(microphones)).astype(np.float32)


def wpe_and_mvdr(microphones: Samples, start: int) -> Samples:
    """nara_wpe with its usual settings, and then MVDR in frames of 128 ms. What comes before `start` is the noise."""
    with needs_extra("peers"):
        from nara_wpe.wpe import wpe_v8

    dry = wpe_v8(_SHORT.stft(microphones.T).swapaxes(0, 1), taps=10, delay=3, iterations=3).swapaxes(0, 1)
    spectra = _LONG.stft(_SHORT.istft(dry, k1=len(microphones))).swapaxes(0, 1)
    noise, speech = (part @ part.conj().mT for part in np.split(spectra, [max(start // _LONG.hop, 1)], axis=2))
    noise += 1e-4 * np.eye(len(noise[0])) * np.trace(noise, axis1=1, axis2=2)[:, None, None] / len(noise[0])
    values, vectors = np.linalg.eig(np.linalg.solve(noise, speech))
    filters = np.take_along_axis(vectors, values.real.argmax(axis=1)[:, None, None], axis=2)
    steering = noise @ filters
    beam = filters.conj().mT @ spectra * steering[:, :1] / (filters.conj().mT @ steering)
    return np.asarray(_LONG.istft(beam[:, 0], k1=len(microphones)), np.float32)
