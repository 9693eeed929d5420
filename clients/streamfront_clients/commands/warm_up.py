"""`streamfront warm-up`."""

import os
from typing import Annotated

import typer

from streamfront import StreamfrontError, load_config
from streamfront.core.plan import plan_for
from streamfront.presets.outputs import complete
from streamfront_clients.terminal.console import say


def warm_up(
    presets: Annotated[
        list[str] | None, typer.Argument(help="Compile only what these presets or configs need. Default: everything.")
    ] = None,
) -> None:
    """Compile the kernels now, so that later starts only load them."""
    from streamfront_server.runtime import warmup

    configs = [complete(load_config(preset), None) for preset in presets or ()]
    kernels = warmup.kernels([plan_for(config, 16_000) for config in configs])
    warmup.COMPILER.load(kernels)
    folders = [kernel.kept_at.parent for kernel in kernels if kernel.kept_at]
    if lost := len(kernels) - len(folders):
        raise StreamfrontError(f"{lost} of {len(kernels)} kernels could not be kept in the cache")
    say(f"{len(kernels)} kernels are ready, under {os.path.commonpath(folders)}")
