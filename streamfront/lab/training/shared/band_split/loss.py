"""The loss of the cleaner and the echo suppressor, which sums four measures of the distance from the clean speech.

They are the power-law compressed complex spectral loss (Braun and Tashev 2021), a Bark loudness loss after PESQ, an
envelope correlation loss after STOI, and the logarithm of the waveform's mean squared error.

Both signals are resynthesised and analysed anew (STFT consistency), so the network is judged on what a listener gets.
Each stream's error goes under a root or a logarithm, so that a nearly clean one still counts beside a noisy one.
"""

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.training.shared.band_split.network import BandSplitNetwork, filtered
from streamfront.lab.training.shared.band_split.stft import HOP, inverse_stft
from streamfront.lab.training.shared.streams import Batch

_SIZE = 512
_HANN = 1.3 * torch.hann_window(_SIZE)
_HZ = torch.fft.rfftfreq(_SIZE, 1 / RATE)
_THIRD_OCTAVES = (torch.round(3 * torch.log2(_HZ / 150))[:, None] == torch.arange(17)).float()
_BARK = 13 * torch.atan(0.00076 * _HZ) + 3.5 * torch.atan((_HZ / 7500) ** 2)
_BARK_BANDS = (1 - (41 * _BARK[:, None] / _BARK[-1] - torch.arange(2, 42)).abs()).clamp(min=0)


def loss(network: BandSplitNetwork, batch: Batch, overestimate_cost: float = 1) -> Tensor:
    """The loss on a batch. The network runs in bfloat16 where the processor has it, which doubles the speed.

    A compressed magnitude that is too high costs `overestimate_cost` times as much as one that is too low.
    """
    (mixture, speech), has_bfloat16 = batch.targets, torch.cpu._is_avx512_bf16_supported()
    with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16):
        taps = (batch if has_bfloat16 else batch._replace(features=batch.features.float())).run(network)
    return distance(filtered(mixture, taps), torch.complex(*speech.unbind(2)), overestimate_cost)


def distance(cleaned: Tensor, speech: Tensor, overestimate_cost: float = 1) -> Tensor:
    """The four measures' weighted sum, for complex spectra as `(frames, streams, bins)`, at about unit power."""
    ours, true = inverse_stft(cleaned), inverse_stft(speech)
    waveform = ((ours - true).square().mean(1) * HOP**2 + 2e-3).log10().mean()
    ours, true = _spectrum(ours), _spectrum(true)
    spectral = _compressed(ours, true, overestimate_cost)
    return 10 * spectral + 4 * _loudness(ours[2], true[2]) + _envelopes(ours[2], true[2]) + waveform / 5


def _spectrum(samples: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    spectra = torch.view_as_real(torch.fft.rfft(samples.unfold(1, _SIZE, _SIZE // 2) * _HANN))
    real, imaginary = spectra.permute(3, 0, 1, 2).contiguous().unbind()
    return real, imaginary, torch.addcmul(real * real + 2e-9, imaginary, imaginary)


def _power(values: Tensor, exponent: float) -> Tensor:
    return (values.log() * exponent).exp()  # several times as fast as `pow`


def _compressed(ours: tuple[Tensor, ...], true: tuple[Tensor, ...], overestimate_cost: float) -> Tensor:
    """Spectra with their magnitudes to the power 0.3, with and without phase (Braun and Tashev 2021)."""
    our_scale, true_scale = _power(ours[2], -0.35), _power(true[2], -0.35)
    real, imaginary, _ = (
        (a * our_scale - b * true_scale).square().mean((1, 2)) for a, b in zip(ours, true, strict=True)
    )
    excess = _power(ours[2], 0.15) - _power(true[2], 0.15)
    magnitude = leaky_relu(-excess, overestimate_cost**0.5).square().mean((1, 2))
    return (0.7 * magnitude + 0.3 * (real + imaginary) + 2e-5).sqrt().mean()


def _loudness(ours: Tensor, true: Tensor) -> Tensor:
    """Loudness in Bark bands. As in PESQ, a small change is masked, and an added sound is worse than a lost one."""
    ours, true = (_power(power @ _BARK_BANDS + 2e-6, 0.23) for power in (ours, true))
    heard = ((ours - true).abs() - 0.08 * torch.minimum(ours, true)).relu()
    added = ((ours / true).detach() ** 5.2).clamp(max=12)
    either = (heard.square().mean(2).square().mean(1) + 1e-10) ** 0.25
    return (either + 0.3 * ((heard * added * (added > 3)).mean(2).square().mean(1) + 1e-6).sqrt()).mean()


def _envelopes(ours: Tensor, true: Tensor) -> Tensor:
    """As in STOI, how little each third octave rises and falls with the speech over 384 ms, where there is speech."""
    ours, true = ((power @ _THIRD_OCTAVES + 1e-5).sqrt().unfold(1, 24, 12) for power in (ours, true))
    spoken = true.square().mean(3).sum(2, keepdim=True) > 0.02
    ours, true = ours - ours.mean(3, keepdim=True), true - true.mean(3, keepdim=True)
    agreement = (ours * true).sum(3) / (ours.square().sum(3) * true.square().sum(3) + 1e-10).sqrt()
    return ((1 - agreement) * spoken).mean()
