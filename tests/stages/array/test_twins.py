"""The array's kernels against their equations, and against nara_wpe and pyroomacoustics."""

import numpy as np
import pytest

from streamfront import stages as s
from streamfront.stages.array import background, beamformer, separation, wpe
from tests.stages.array.rooms import FAN, PERSON, RATE, SAID, TALK, TELEVISION, heard, hiss, snr_db, spectra
from tests.support import needs
from tests.support.signals import white
from tests.support.twins import framed

BINS = slice(48, 112)
GROUPS = np.arange(800)[BINS] // 8


def outer(a, b):
    return a[..., :, None] * b[..., None, :].conj()


def loaded(matrices, loading):
    return matrices + np.eye(matrices.shape[-1]) * loading[..., None, None]


def trace(matrices):
    return np.einsum("...ii", matrices).real + 1e-20


def error_db(ours, twin):
    return 10 * np.log10(np.sum(np.abs(ours - twin) ** 2) / np.sum(np.abs(twin) ** 2))


def test_the_spectra_are_dfts_under_a_sine_window():
    audio = hiss(np.empty((8000, 2)), 0.1)
    ours, _ = spectra(audio, s.Wpe(target="unused"))
    frames = framed(np.pad(audio.T, ((0, 0), (1280, 0))), 1600, 320) * np.sin(np.pi * (np.arange(1600) + 0.5) / 1600)
    assert error_db(ours, np.fft.rfft(frames)[..., :800].swapaxes(0, 1) / 1600) < -100


@pytest.mark.parametrize(("microphones", "taps"), [(1, 8), (3, 4)])
def test_wpe_follows_its_equations(microphones, taps):
    audio = heard(TALK[: 2 * RATE], PERSON, microphones, tail=1)
    given, ours, _ = spectra(audio + hiss(audio), s.Wpe(mask=None, taps=taps, target="dry"), "dry")
    now = given[..., BINS].swapaxes(1, 2)
    past = np.concatenate([np.pad(now, ((wpe.DELAY + tap, 0), (0, 0), (0, 0)))[: len(now)] for tap in range(taps)], 2)
    covariance, correlation, twin = 0, 0, []
    filters = np.zeros((len(GROUPS), microphones * taps, microphones), complex)
    for frame, (x, y) in enumerate(zip(now, past, strict=True)):
        twin.append(x - np.einsum("fkm,fk->fm", filters.conj(), y))
        variance = (np.mean(np.abs(x) ** 2, 1) + wpe.PAST_SHARE * np.mean(np.abs(y) ** 2, 1))[:, None, None]
        covariance = covariance * (1 - 0.02 / 8) + outer(y, y) / variance
        correlation = correlation * (1 - 0.02 / 8) + outer(y, x) / variance
        due, loading = (frame + GROUPS) % wpe.TURNS == 0, wpe.LOADING * trace(covariance) / y.shape[1] + wpe.PRIOR
        filters[due] = np.linalg.solve(loaded(covariance, loading), correlation)[due]
    assert error_db(ours[..., BINS], np.swapaxes(twin, 1, 2)) < -50


def test_wpe_takes_out_about_as_much_reverberation_as_nara_wpe():
    nara = needs.module("nara_wpe.wpe")
    audio = heard(TALK[: 8 * RATE], PERSON, tail=1.5, seconds=0.7)
    given, ours, _ = spectra(audio + hiss(audio), s.Wpe(target="dry"), "dry")
    direct, _ = spectra(heard(TALK[: 8 * RATE], PERSON, tail=0), s.Wpe(target="unused"))
    theirs = nara.wpe(given[..., BINS].transpose(2, 1, 0), taps=5, delay=wpe.DELAY).transpose(2, 1, 0)

    def ratio_db(estimate):
        return snr_db(*(np.r_[one[200:].real, one[200:].imag].ravel() for one in (direct[..., BINS], estimate)))

    before = ratio_db(given[..., BINS])
    assert ratio_db(ours[..., BINS]) - before > max(0.6 * (ratio_db(theirs) - before), 1)


def test_the_beamformer_follows_its_equations():
    """With a talker who is heard throughout, so that the beam has no cause to turn at once."""
    audio = heard(TALK[RATE // 2 : 2 * RATE], PERSON, 3, tail=0.1)
    audio += heard(white(1.5, 0.002), FAN, 3) + hiss(audio)
    given, ours, mask = spectra(audio, s.Beamformer(), "array.beam")
    power = np.sum(np.abs(given) ** 2, 1)
    activity, step = np.minimum(4 * np.sum(power * mask, 1) / power.sum(1), 1), 20 / 250
    noise, wanted, weights, twin = 0, 0, np.zeros((len(GROUPS), 3), complex), []
    reference = np.eye(3)[np.argmin([error_db(ours[25:, 0], given[25:, m]) for m in range(3)])]
    for frame, (x, m) in enumerate(zip(given[..., BINS].swapaxes(1, 2), mask[:, BINS, None, None], strict=True)):
        noise = background.KEEP * noise + (1 - background.KEEP) * (1 - m) ** 2 * outer(x, x)
        wanted = (1 - step * activity[frame]) * wanted + step * m * outer(x, x)
        loading = (beamformer.LOADING * trace(noise) + beamformer.SPEECH_LOADING * trace(wanted)) / 3
        new = weights
        for _ in range(beamformer.ITERATIONS):
            new = new / (np.linalg.norm(new, axis=1, keepdims=True) + 1e-10) + beamformer.NUDGE * reference
            steering = np.einsum("fij,fj->fi", loaded(wanted, beamformer.SPEECH_FLOOR * trace(noise) / 3), new)
            new = np.linalg.solve(loaded(noise, loading), steering[..., None])[..., 0]
        response = np.sqrt(np.mean(np.abs(steering) ** 2, 1)) * np.exp(1j * np.angle(steering @ reference))
        new *= (response / np.sum(new.conj() * steering, 1)).conj()[:, None]
        weights = np.where(((frame + GROUPS) % beamformer.TURNS == 0)[:, None], new, weights)
        twin.append(np.sum(weights.conj() * x, 1))
    assert error_db(ours[25:, 0, BINS], np.array(twin)[25:]) < -35


def test_the_beamformer_is_about_as_good_as_pyroomacoustics_mvdr_which_knows_the_geometry():
    pra = needs.module("pyroomacoustics")
    dry, fan = np.r_[np.zeros(2 * RATE, "f"), SAID], white(2 + len(SAID) / RATE, 0.01)
    audio = heard(dry, PERSON, tail=0) + heard(fan[: len(dry)], FAN, tail=0)
    audio += hiss(audio, 0.001)
    given, ours, _ = spectra(audio, s.Beamformer(), "array.beam")
    truth, _ = spectra(heard(dry, PERSON, tail=0), s.Wpe(target="unused"))

    spacing = 4 * pra.constants.get("c") / RATE  # a far source at a cosine of a half is 2 samples later at each
    peer = pra.Beamformer(np.c_[np.arange(4) * spacing, np.zeros(4)].T, RATE, N=1600, Lg=64)
    person, noise = (pra.SoundSource(8 * np.array([-cosine, np.sqrt(1 - cosine**2)])) for cosine in (0.5, 0))
    for source in person, noise:
        source.images, source.damping = source.position[:, None], np.ones((1, 1))
    peer.rake_mvdr_filters(person, noise, 1e-6 * np.eye(4 * 64), delay=0.002)
    theirs = np.einsum("mf,tmf->tf", np.fft.rfft(peer.filters, 1600)[:, :800], given)

    def ratio_db(estimate):
        return snr_db(*(np.abs(one[105:, BINS]).ravel() for one in (truth[:, 0], estimate)))

    assert ratio_db(ours[:, 0]) > max(ratio_db(theirs) - 6, ratio_db(given[:, 0]) + 3)


def two_talkers():
    dry = np.resize(SAID, 6 * RATE), np.resize(TALK[round(3.4 * RATE) : round(5.6 * RATE)], 6 * RATE)
    images = [heard(one, place, 2, tail=0.2) for one, place in zip(dry, (PERSON, TELEVISION), strict=True)]
    return images, sum(images) + hiss(images[0])


def test_the_separation_follows_its_equations():
    given, ours, _ = spectra(two_talkers()[1][: RATE // 2], s.Separation(), "array.sources")
    filters, gains, covariances = np.zeros((2, 800, 2), complex), np.zeros((2, 800)), np.zeros((2, 800, 2, 2))
    weights, twin = np.zeros(2), []
    for x in given.swapaxes(1, 2):
        outputs, most = np.sum(filters.conj() * x, 2), separation.LARGEST_GAIN * np.sum(np.abs(x) ** 2, 1)
        twin.append(gains * outputs * np.sqrt(np.minimum(most / (np.abs(gains * outputs) ** 2 + 1e-20), 1)))
        usual = np.einsum("sfi,sfij,sfj->sf", filters.conj(), covariances, filters).real + 1e-6 * trace(covariances)
        powers = np.clip(weights * np.mean((np.abs(outputs) ** 2 + 1e-7 * most) / usual, 1), 0.01, 1e6)
        weights = 0.99 * weights + 0.01 / powers
        covariances = 0.99 * covariances + 0.01 * outer(x, x) / powers[:, None, None, None]
        weighted = loaded(covariances / trace(covariances)[..., None, None], np.array(separation.LOADING))
        for own, other in (0, 1), (1, 0):
            filters[own, :, own] += ~filters[own].any(axis=1)
            filters[own] /= np.linalg.norm(filters[own], axis=1, keepdims=True)
            products = np.einsum("sfij,fj->sfi", weighted, filters[own])
            power = np.sum(filters[own].conj() * products, 2).real
            filters[other] -= (
                filters[own] * (np.sum(filters[other].conj() * products[other], 1) / power[other]).conj()[:, None]
            )
        gram = loaded(outer(filters, filters).sum(0), np.array(separation.LOADING))
        responses = np.linalg.solve(gram, filters[..., None])[..., 0]
        gains = np.sqrt(np.mean(np.abs(responses) ** 2, 2)) * np.exp(1j * np.angle(responses.sum(2)))
    assert error_db(ours, np.array(twin)) < -35


def test_two_talkers_are_separated_about_as_well_as_by_pyroomacoustics_offline():
    pra = needs.module("pyroomacoustics")
    images, audio = two_talkers()
    given, ours, _ = spectra(audio, s.Separation(), "array.sources")
    theirs = pra.bss.auxiva(given.swapaxes(1, 2), n_iter=10, model="gauss").swapaxes(1, 2)
    truths = [np.abs(spectra(one, s.Wpe(target="unused"))[0][150:, 0]).ravel() for one in images]

    def ratio_db(outputs):
        return np.mean([max(snr_db(truth, np.abs(outputs[150:, k]).ravel()) for k in range(2)) for truth in truths])

    assert ratio_db(ours) > max(ratio_db(theirs) - 5, ratio_db(given) + 6)
