"""The error that an evaluation raises for unusable data."""

from streamfront.errors import StreamfrontError


class EvaluationError(StreamfrontError, ValueError):
    """The recordings or settings do not make an experiment."""
