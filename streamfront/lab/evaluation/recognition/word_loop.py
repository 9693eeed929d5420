"""Connected-word recognition: a word-loop grammar decodes a whole stream, with no given boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.recognition.bench import SNRS_DB, Bench
from streamfront.lab.evaluation.recognition.front_ends import FrontEnd
from streamfront.lab.evaluation.recognition.gmm_hmm import SILENCE, Recogniser
from streamfront.lab.evaluation.recognition.metrics import Score
from streamfront.lab.evaluation.recognition.mixtures import Values
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import DoubleTable, IntRow, Table

with needs_extra("evaluate"):
    from rapidfuzz.distance import Levenshtein

PENALTIES = (0, *np.geomspace(2.5, 640, 25).round(1).tolist())
"""The word insertion penalties to choose among, as negative log probabilities."""

_HELD_OUT_EVERY = 9
_PAUSE = -1


@dataclass(frozen=True)
class WordLoop:
    """A bench that also counts deletions and insertions.

    One training stream in nine is held out, and each front-end gets the word penalty that suits it best on those.
    """

    bench: Bench
    tuning_noises: Mapping[str, Samples]

    def score(
        self,
        front_end: FrontEnd,
        noises: Mapping[str, Samples],
        snrs_db: Sequence[float] = SNRS_DB,
        *,
        train: Sequence[Stream] | None = None,
        name: str = "",
    ) -> Score:
        """As `Bench.score`."""
        bench, held_out = self.bench, self.bench.train[::-_HELD_OUT_EVERY]
        bench.progress(f"scoring {name}", 0, 2)
        seeds = {stream.seed for stream in held_out}
        recogniser = self._trained(front_end, [stream for stream in train or bench.train if stream.seed not in seeds])

        def errors(stream: Stream, penalties: Sequence[float] = PENALTIES) -> NDArray[np.int64]:
            """The errors by penalty and word."""
            densities = recogniser.densities(front_end(stream).rows)
            return np.array([errors_by_word(stream.labels, decode(recogniser, densities, cost)) for cost in penalties])

        tuned = bench.by_condition(errors, held_out, self.tuning_noises, snrs_db)
        counts = np.sum([*tuned.values()], axis=(0, 2))
        best = np.flatnonzero(counts == counts.min())
        penalty = PENALTIES[best[len(best) // 2]]  # on few words many tie, and the middle one is the safest
        bench.progress(f"scoring {name}", 1, 2)
        return Score(bench.by_condition(lambda s: errors(s, [penalty])[0], bench.test, noises, snrs_db), penalty)

    def _trained(self, front_end: FrontEnd, streams: Sequence[Stream]) -> Recogniser:
        labels, margin_ms = [label for stream in streams for label in stream.labels], self.bench.topology.margin_ms
        if {*labels} != {word.label for word in self.bench.corpus.train}:
            raise EvaluationError("there are too few training words to hold some out for choosing a word penalty")
        heard = [*zip(self.bench.map(front_end, streams), streams, strict=True)]
        words = [word for features, stream in heard for word in features.words(stream, margin_ms)]
        pauses = [pause for features, stream in heard for pause in features.pauses(stream, margin_ms)]
        return Recogniser(words, labels, self.bench.topology, pauses)


def decode(recogniser: Recogniser, densities: Values, penalty: float) -> list[str]:
    """The likeliest run of words, given a log score for each frame and state."""
    stay = np.log([recogniser.stay, 1 - recogniser.stay], dtype=np.float32)
    ended, began = np.empty((2, len(densities)), np.int64)
    tokens = np.zeros((2, len(recogniser.stay)))
    _pass_tokens()(np.ascontiguousarray(densities), stay, recogniser.topology.states, penalty, tokens, ended, began)
    words, frame = [], len(densities) - 1
    while frame >= 0:
        if ended[frame] != _PAUSE:
            words.append(recogniser.words[ended[frame]])
        frame = began[frame] - 1
    return words[::-1]


def errors_by_word(said: Sequence[str], heard: Sequence[str]) -> NDArray[np.int64]:
    """How many errors fall to each word that was said. An inserted word falls to the next."""
    places = [min(edit.src_pos, len(said) - 1) for edit in Levenshtein.editops(said, heard)]
    return np.bincount(np.array(places, np.int64), minlength=len(said))


@entry_point
def _pass_tokens(
    densities: Table, moves: Table, states: int, penalty: np.float64, tokens: DoubleTable, ended: IntRow, began: IntRow
) -> None:
    """Viterbi's search by token passing (Young and others 1989). hmmlearn's would try every pair of states.

    For each frame it gives the best word or pause to end there, and the frame at which that began.
    """
    scores, origins, between = tokens[0], tokens[1], 0.0
    for state in range(len(scores)):
        scores[state] = -np.inf
    for frame in range(len(densities)):
        for state in range(len(scores) - 1, -1, -1):
            is_first = state == SILENCE or (state - 1) % states == 0
            arriving = between - penalty * (state != SILENCE) if is_first else scores[state - 1] + moves[1, state - 1]
            scores[state] += moves[0, state]
            if arriving > scores[state]:
                scores[state], origins[state] = arriving, frame if is_first else origins[state - 1]
            scores[state] += densities[frame, state]
        between = -np.inf
        for last in range(0, len(scores), states):  # silence is state 0, and each word's last follows
            if last == SILENCE or scores[last] + moves[1, last] > between:
                between = scores[last] + moves[1, last]
                ended[frame], began[frame] = last // states - 1, int(origins[last])
