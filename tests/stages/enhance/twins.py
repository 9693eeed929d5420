"""The enhancers, written straight from the papers' equations."""

import math

import numba
import numpy as np
from scipy.special import softmax
from scipy.stats import norm

from streamfront import models


def shipped(kind, rate=16_000):
    arrays = models.read(models.SHIPPED / f"{kind}-{rate}.npz").arrays
    return {name: array.astype(np.float64) for name, array in arrays.items()}


def vts(frames, model, averaged, masking=0.0, temperature=2, hop_s=0.01):
    """Eqs. 10 to 13 in the log-mel domain, with one Fisher scoring step a frame. Gives the clean energies and gains."""
    mu_x, var_x = model["means"], model["variances"]
    steps = 1 - np.exp(-hop_s / np.array([[5.0], [1.0], [1.0]]))
    precision = np.array([[100.0], [100.0], [20.0]])
    learned, information = np.zeros((2, 3, mu_x.shape[1]))
    mean = model["weights"] @ mu_x
    least_peak = mean + 0.7 * np.sqrt(model["weights"] @ (var_x + mu_x**2) - mean**2)
    clean, gains, peak = [], [], 0
    for energy, noise, level in zip(*(np.float64(frames[n]) for n in ("bands", "noise", "level")), strict=True):
        peak = np.maximum(energy, peak * (1 - steps[0]))
        h = np.minimum(np.log(level), np.log(peak) - least_peak) + learned[0]
        y, mu_n = np.log(energy), np.log(noise) + learned[1]
        var_n = (1 / averaged + 0.5 / averaged**2 + 0.02) * np.exp(learned[2])
        g = 1 / (1 + np.exp(mu_n - mu_x - masking - h))
        mu_y = mu_x + h + masking + np.log(1 + np.exp(mu_n - mu_x - masking - h))
        var_y = g**2 * var_x + (1 - g) ** 2 * var_n
        fits = norm.logpdf(y, mu_y, np.sqrt(var_y)).sum(axis=1)
        posterior = softmax(np.log(model["weights"]) + fits / temperature)
        clean.append(np.exp(y - posterior @ (mu_y - mu_x)))
        gains.append(np.exp(h + masking))

        error = np.clip(y - mu_y, -3 * np.sqrt(var_y), 3 * np.sqrt(var_y))
        share = (1 - g) ** 2 * var_n / var_y
        scores = posterior @ [g * error / var_y, (1 - g) * error / var_y, share * (error**2 / var_y - 1)]
        information = (1 - steps) * information + posterior @ [g**2 / var_y, (1 - g) ** 2 / var_y, share**2]
        learned = learned + (scores - steps * precision * learned) / (information + precision)
    return np.array(clean), np.array(gains)


def per_band(frames, model):
    """The first arguments of `particle_filter`: the observations, and the model for single bands."""
    y, n, level = (np.log(np.maximum(np.float64(frames[name]), 1e-12)) for name in ("bands", "noise", "level"))
    mixtures = [
        np.c_[model[f"{name}_shares_1"], np.sqrt(np.einsum("kii->ik", model[f"{name}_covariances_1"]))]
        for name in ("step", "measurement")
    ]
    prior = model["weights"], model["means"] + level[0], np.sqrt(model["variances"])
    return y, n, level[:, None] + model["floor"], *mixtures, *prior


@numba.njit(cache=True)
def particle_filter(y, n, floor, step, measurement, weights, means, deviations, count=200, seed=0):
    """Table 1 in scalar loops, band by band. A mixture's row is its wide share and its two deviations."""
    np.random.seed(seed)
    frames, bands = y.shape
    x, log_w, w, parents = np.empty((bands, count)), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        m = min(np.searchsorted(np.cumsum(weights), np.random.random()), len(weights) - 1)
        for b in range(bands):
            x[b, i] = np.random.normal(means[m, b], deviations[m, b])
    estimate = np.empty((frames, bands))
    for t in range(frames):
        for b in range(bands):
            share, narrow, wide = measurement[b]
            log_narrow, log_wide = math.log((1 - share) / narrow), math.log(share / wide)
            for i in range(count):
                deviation = step[b, 2] if np.random.random() < step[b, 0] else step[b, 1]
                parents[i] = max(x[b, i] + deviation * np.random.standard_normal(), floor[t, b])
                error = y[t, b] - parents[i] - math.log(1 + math.exp(n[t, b] - parents[i]))
                first, second = log_narrow - 0.5 * (error / narrow) ** 2, log_wide - 0.5 * (error / wide) ** 2
                log_w[i] = max(first, second) + math.log(1 + math.exp(-abs(first - second)))
            best, total, weighted = log_w.max(), 0.0, 0.0
            for i in range(count):
                w[i] = math.exp(log_w[i] - best)
                total += w[i]
                weighted += w[i] * parents[i]
            estimate[t, b] = weighted / total
            offset, parent, reached = np.random.random(), 0, w[0]
            for i in range(count):
                while reached < (i + offset) * total / count and parent < count - 1:
                    parent += 1
                    reached += w[parent]
                x[b, i] = parents[parent]
    return estimate


def grid_filter(band, y, n, floor, step, measurement, weights, means, deviations, power=None):
    """The exact posterior mean for one band, of the logarithm or of a power: eqs. 7a and 7b over a fine grid."""

    def mixture(error, share, narrow, wide):
        return (1 - share) * norm.pdf(error, 0, narrow) + share * norm.pdf(error, 0, wide)

    x = np.arange(-35, 5, 0.02)
    belief = weights @ norm.pdf(x, means[:, [band]], deviations[:, [band]])
    walk = mixture(np.arange(-600, 601) * 0.02, *step[band])
    estimate = []
    for t in range(len(y)):
        belief = np.convolve(belief, walk, "same")
        lowest = np.abs(x - floor[t, band]).argmin()
        belief[lowest], belief[:lowest] = belief[: lowest + 1].sum(), 0
        belief *= mixture(y[t, band] - np.logaddexp(x, n[t, band]), *measurement[band])
        belief /= belief.sum()
        estimate.append(np.log(belief @ np.exp(power * x)) / power if power else belief @ x)
    return np.array(estimate)


def block_filter(block, frames, model, count, rng):
    """Table 1 for one block of six bands or fewer, in whole arrays."""
    y, n, floor, *_, weights, means, deviations = per_band(frames, model)
    bands = slice(6 * block, 6 * block + 6)
    step_share, share = (model[f"{name}_shares_6"][block] for name in ("step", "measurement"))
    steps, errors = (model[f"{name}_covariances_6"][:, bands, bands] for name in ("step", "measurement"))
    drawn = rng.choice(len(weights), count, p=weights / weights.sum())
    x = rng.normal(means[drawn, bands], deviations[drawn, bands])
    estimate = []
    for t in range(len(y)):
        narrow, wide = rng.standard_normal(x.shape) @ np.linalg.cholesky(steps).mT
        x = np.maximum(x + np.where(rng.random((count, 1)) < step_share, wide, narrow), floor[t, bands])
        error = y[t, bands] - np.logaddexp(x, n[t, bands])
        fits = -0.5 * ((error @ np.linalg.inv(errors) * error).sum(axis=2) + np.linalg.slogdet(errors)[1][:, None])
        w = softmax(np.logaddexp(*(fits + np.log([[1 - share], [share]]))))
        estimate.append(w @ x)
        x = x[np.minimum(np.searchsorted(np.cumsum(w), (np.arange(count) + rng.random()) / count), count - 1)]
    return np.array(estimate)
