"""`streamfront evaluate recognition`."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from streamfront import ConfigError, Pipeline, load_config
from streamfront_clients.commands._options import Seed, names, preset_names, several_presets
from streamfront_clients.commands.evaluate import HeldOut, Workers
from streamfront_clients.terminal.progress import progress_bars

_SNR_LIMIT_DB = 100
_PLOTS = ".png", ".svg", ".pdf"


def recognition(
    words: Annotated[
        Path, typer.Argument(help="Files named WORD_SPEAKER_TAKE.wav, a folder for each word, or speechocean762.")
    ],
    noises: Annotated[Path, typer.Argument(help="A folder of noises. Each file or subfolder is one noise.")],
    presets: Annotated[list[str], several_presets("Presets, config files, pncc or rnnoise.")] = [
        "mfcc",
        "snr-plp",
        "robust",
    ],
    snrs: Annotated[str, typer.Option(help="The SNRs to test at, in dB.")] = "10,5,0",
    babble: Annotated[
        Path | None, typer.Option(help="A folder of speech, from which to add babble as a noise.")
    ] = None,
    multi_condition: Annotated[
        Path | None, typer.Option(help="A folder of noises to train in, at 20 to 5 dB. Default: train on clean speech.")
    ] = None,
    word_loop: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Decode whole streams, with word penalties tuned in this folder's noises. Default: cut words out.",
        ),
    ] = None,
    tuning_babble: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="A folder of other speech, from which to add babble to those tuning noises."
        ),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Make each recording a stream of its own.")] = False,
    starts: Annotated[
        str | None, typer.Option(help="Also test these ways to normalise: shipped, speaker, recording.")
    ] = None,
    unheard: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Of speechocean762, test only the speakers in this folder.")
    ] = None,
    back_ends: Annotated[bool, typer.Option("--back-ends", help="Also test each preset without its enhancer.")] = False,
    analysis_rate: Annotated[int | None, typer.Option(help="In Hz. Default: the words' own, 8000 or 16000.")] = None,
    variance_floor: Annotated[
        float | None, typer.Option(help="The recogniser's least variance, as a share of the whole. Default: 1.")
    ] = None,
    margin_ms: Annotated[float | None, typer.Option(help="The pause kept on each side of a word. Default: 30.")] = None,
    json_file: Annotated[Path | None, typer.Option("--json", help="Write every figure to this file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw error against SNR to this PNG, SVG or PDF file.")] = None,
    cache: Annotated[Path | None, typer.Option(help="A folder of your own that keeps the slow peers' output.")] = None,
    held_out: HeldOut = False,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Train a word or phone recogniser on each preset's features, and print its error in noise."""
    from streamfront.lab.evaluation.noises import read_noises, read_with_babble
    from streamfront.lab.evaluation.recognition import report, sentences
    from streamfront.lab.evaluation.recognition.bench import Bench
    from streamfront.lab.evaluation.recognition.front_ends import STARTS, streamed, without_enhancer
    from streamfront.lab.evaluation.recognition.gmm_hmm import Topology
    from streamfront.lab.evaluation.recognition.peers import PEERS
    from streamfront.lab.evaluation.recognition.test_sets import read_corpus
    from streamfront.lab.evaluation.recognition.word_loop import WordLoop

    snrs_db, chosen = _decibels(snrs), preset_names(presets)
    if plot and plot.suffix.lower() not in _PLOTS:
        raise ConfigError(f"{plot} must end in {', '.join(_PLOTS)}")
    for path in filter(None, (json_file, plot)):
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ConfigError(f"cannot write to {path}")
    if tuning_babble and not word_loop:
        raise ConfigError("--tuning-babble needs --word-loop")
    if (is_sentences := sentences.is_speechocean(words)) and variance_floor is None:
        variance_floor = sentences.VARIANCE_FLOOR
    if (fresh := fresh or is_sentences) and word_loop:
        raise ConfigError("--word-loop is for long streams of words; leave it out")
    if unheard and not is_sentences:
        raise ConfigError("--unheard is for speechocean762")
    for start in (ways := names(starts) or []):
        if start not in STARTS or (start == "speaker" and not fresh):
            raise ConfigError(f"--starts takes shipped and recording, and with --fresh speaker; not {start!r}")
    given = {"variance_floor": variance_floor, "margin_ms": margin_ms}
    topology = Topology().but(**{name: value for name, value in given.items() if value is not None})
    for name in chosen:
        if name.lower() not in PEERS:  # a misfit is refused now, and not after minutes of work
            Pipeline(name, analysis_rate=analysis_rate or 16_000, outputs=["features"])
    front_ends = {
        f"{name}, {start}".removesuffix(", "): PEERS[name.lower()](cache, start)
        if name.lower() in PEERS
        else streamed(name, analysis_rate=analysis_rate, start=start)
        for name in chosen
        for start in ("", *ways)
        if name.lower() != "pncc" or start in ("", "recording")
    }
    for name in chosen if back_ends else ():
        if name.lower() not in PEERS and (bare := without_enhancer(load_config(name))):
            front_ends[f"{name}, no enhancer"] = streamed(bare, analysis_rate=analysis_rate)

    with progress_bars() as progress:
        if is_sentences:
            corpus = sentences.read_sentences(words, analysis_rate or 16_000, held_out=held_out, unheard=unheard)
        else:
            corpus = read_corpus(words, held_out=held_out)
        bench = Bench(corpus, topology, seed, workers, progress, fresh)
        sounds = read_with_babble(noises, babble, bench.rate, seed)
        judge: Bench | WordLoop | sentences.PhoneBench = sentences.PhoneBench(bench) if is_sentences else bench
        if word_loop:
            judge = WordLoop(bench, read_with_babble(word_loop, tuning_babble, bench.rate, seed))
        train = bench.multi_condition(read_noises(multi_condition, bench.rate)) if multi_condition else None
        scores = {name: judge.score(run, sounds, snrs_db, train=train, name=name) for name, run in front_ends.items()}

    print(*report.tables(scores, "Phone" if is_sentences else "Word"), sep="\n\n")
    training = "multi-condition" if multi_condition else "clean"
    if json_file:
        settings = {
            "training": training,
            "training_words": len(bench.corpus.train),
            "test_words": len(bench.corpus.test),
            "held_out": held_out,
            "word_loop": bool(word_loop),
            "fresh": fresh,
            "analysis_rate": analysis_rate or bench.rate,
            "seed": seed,
            **dict(topology),
        }
        json_file.write_text(json.dumps(report.document(scores, settings), indent=2) + "\n")
    if plot:
        count = f"{len(sounds)} noises" if len(sounds) > 1 else next(iter(sounds))
        tested = f"{len(bench.corpus.test)} words{' in whole streams,' if word_loop else ''} in {count}"
        report.plot(scores, plot, f"{tested}, {training} training, with 95% intervals")


def _decibels(listed: str) -> list[float]:
    try:
        values = list(dict.fromkeys(float(value) for value in names(listed) or []))
    except ValueError:
        values = []
    if not values or not all(abs(value) <= _SNR_LIMIT_DB for value in values):
        raise ConfigError(f"--snrs is {listed!r}; give numbers from -100 to 100 with commas between, as in 10,5,0")
    return values
