"""`streamfront evaluate cleaning`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed, preset_names, several_presets
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.progress import progress_bars

# Each recogniser's model, its SNRs in dB, and whether the peers are tried on it too.
_RECOGNISERS = {
    "wav2vec2": ("facebook/wav2vec2-base-960h", [0.0], True),
    "whisper-tiny": ("openai/whisper-tiny", [math.inf, 5, 0], True),
    "whisper-base": ("openai/whisper-base", [math.inf, 5, 0], False),
}


def cleaning(
    data: Annotated[Path, typer.Argument(help="A folder with test/ in read-speech, voices, noise, sounds and music.")],
    presets: Annotated[list[str], several_presets("Presets or config files. Recognisers hear the last.")] = [
        "clean",
        "clean-asr",
    ],
    only: Annotated[list[str], parts("noise", "quiet", "rates", "level", "cost", *_RECOGNISERS)] = [],
    clips: Annotated[int, typer.Option(min=1, max=10_000, help="How many noisy clips to score.")] = 96,
    peers: Annotated[bool, typer.Option(help="Also test WebRTC, RNNoise, GTCRN and DeepFilterNet 3.")] = True,
    cache: Annotated[Path | None, typer.Option(help="A folder that keeps the peers' and judges' results.")] = None,
    seed: Seed = 0,
) -> None:
    """Compare noise suppressors: quality in noise and in quiet, recognisers' word error, and speed."""
    from streamfront import Cleaner
    from streamfront.lab.evaluation.cleaning.report import Comparison
    from streamfront.lab.evaluation.transcription.wer import transcriber

    configs = {name: Cleaner(name).config for name in preset_names(presets)}
    for part in only:
        with progress_bars() as progress:
            comparison = Comparison(data, configs, peers, seed, cache, progress)
            if part in _RECOGNISERS:
                model, snrs_db, with_peers = _RECOGNISERS[part]
                tables = [comparison.words(model, transcriber(model), snrs_db, [*configs][-1], with_peers)]
            else:
                tables = getattr(comparison, part)(clips)
        print(*tables, sep="\n\n", end="\n\n", flush=True)
