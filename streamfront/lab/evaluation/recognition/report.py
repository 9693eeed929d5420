"""The WER of several front-ends as tables, as JSON and as a plot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamfront.errors import needs_extra
from streamfront.lab.evaluation.recognition.metrics import Score
from streamfront.lab.evaluation.tables import Table

VERSION = 1

Scores = Mapping[str, Score]

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"  # Okabe and Ito's, and grey
_MARKERS = "osD^vPX*"


def tables(scores: Scores, unit: str = "Word") -> list[Table]:
    """Word error by SNR, and then by noise and SNR."""
    first = next(iter(scores.values()))
    by_snr = [
        [name, score.clean, *(score.noisy(snr_db=snr_db) for snr_db in first.snrs_db), score.noisy()]
        for name, score in scores.items()
    ]
    by_noise = [
        [noise, f"{snr_db:g} dB", *(score.noisy(noise, snr_db) for score in scores.values())]
        for noise in first.noises
        for snr_db in first.snrs_db
    ]
    tuned = [] if first.penalty is None else ["Word penalty"]
    for row, score in zip(by_snr, scores.values(), strict=True):
        row += [f"{score.penalty:.0f}" for _ in tuned]
    snrs = [f"{snr_db:g} dB" for snr_db in first.snrs_db]
    return [
        Table(f"{unit} error (%) by noise, with 95% intervals", ["Noise", "SNR", *scores], by_noise),
        Table(
            f"{unit} error (%) over all noises, with 95% intervals",
            ["Preset", "Clean", *snrs, "In noise", *tuned],
            by_snr,
        ),
    ]


def document(scores: Scores, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every rate with its interval, ready for `json.dump`."""
    results = {
        name: {
            "clean": score.clean._asdict(),
            **({} if score.penalty is None else {"word_penalty": score.penalty}),
            "noisy": score.noisy()._asdict(),
            "by_snr": [{"snr_db": snr_db, **score.noisy(snr_db=snr_db)._asdict()} for snr_db in score.snrs_db],
            "by_condition": [
                {"noise": noise, "snr_db": snr_db, **score.noisy(noise, snr_db)._asdict()}
                for noise in score.noises
                for snr_db in score.snrs_db
            ],
        }
        for name, score in scores.items()
    }
    return {"version": VERSION, "settings": dict(settings), "word_error": results}


def plot(scores: Scores, path: Path, title: str) -> None:
    """Error against SNR, with the intervals shaded."""
    with needs_extra("evaluate"):
        from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    snrs_db = sorted(next(iter(scores.values())).snrs_db, reverse=True)
    places = [-snr_db for snr_db in snrs_db]
    places.insert(0, places[0] - max((places[-1] - places[0]) / 4, 5))
    lines = {}
    for turn, (name, score) in enumerate(sorted(scores.items(), key=lambda item: item[1].noisy().percent)):
        percent, low, high = zip(score.clean, *(score.noisy(snr_db=snr_db) for snr_db in snrs_db), strict=True)
        colour = _COLOURS[turn % len(_COLOURS)]
        axes.fill_between(places, low, high, color=colour, alpha=0.1, linewidth=0)
        (lines[name],) = axes.plot(places, percent, color=colour, marker=_MARKERS[turn % len(_MARKERS)], markersize=5)
    axes.set_xticks(places, ["clean", *(f"{snr_db:g}" for snr_db in snrs_db)])
    axes.set(xlabel="SNR (dB)", ylabel="Word error (%)", ylim=(0, None))
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.grid(axis="y", alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    for text in axes.legend([*lines.values()][::-1], [*lines][::-1], frameon=False, loc="upper left").get_texts():
        text.set_parse_math(False)
    figure.savefig(path)
