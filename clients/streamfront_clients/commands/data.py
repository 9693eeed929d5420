"""`streamfront data`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront import StreamfrontError
from streamfront_clients.terminal.console import say


def data(
    clones: Annotated[Path, typer.Argument(help="A folder of git clones, each at OWNER/NAME. They may be bare.")],
    folder: Annotated[Path, typer.Argument(help="The data folder. The recordings go into its public/.")],
    only: Annotated[list[str] | None, typer.Option(help="Lay out this source alone. It may be repeated.")] = None,
    manifest: Annotated[Path | None, typer.Option(help="A manifest in place of the shipped one.")] = None,
    commands: Annotated[bool, typer.Option("--commands", help="Only print the commands that make the clones.")] = False,
) -> None:
    """Lay out public recordings for training, from local clones: screened, labelled, and without the test speakers."""
    from streamfront.lab.corpus.public.alignments import write_alignments
    from streamfront.lab.corpus.public.clone import clone_command
    from streamfront.lab.corpus.public.labels import write_labels
    from streamfront.lab.corpus.public.layout import lay_out
    from streamfront.lab.corpus.public.manifest import SHIPPED, read_manifest

    sources = read_manifest(manifest or SHIPPED)
    if unknown := {*(only or ())} - {*sources}:
        raise StreamfrontError(f"the manifest has no source {min(unknown)!r}; it has {', '.join(sources)}")
    chosen = {name: source for name, source in sources.items() if not only or name in only}
    if commands:
        print(*dict.fromkeys(clone_command(clones, source.repository) for source in chosen.values()), sep="\n")
    else:
        lay_out(chosen, clones, folder, say)
        write_labels(folder, say)
        write_alignments(folder, say)
