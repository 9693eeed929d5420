"""Files of one commit, read from a local git clone, which needs no work tree."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

from streamfront.errors import StreamfrontError


def clone_command(clones: Path, repository: str) -> str:
    """The shell command that makes the clone of a GitHub repository."""
    return shlex.join(["git", "clone", "--bare", f"https://github.com/{repository}", str(clones / repository)])


class Clone:
    """A commit of `owner/name`, whose clone lies in the folder `clones` as `owner/name`, with or without `.git`."""

    def __init__(self, clones: Path, repository: str, commit: str) -> None:
        folder = clones / repository
        places = [folder / ".git", folder, clones / f"{repository}.git"]
        found = next((place for place in places if (place / "HEAD").is_file()), None)
        if found is None:
            raise StreamfrontError(f"{folder} is not a git clone; make it with: {clone_command(clones, repository)}")
        self._git, self._commit = ["git", f"--git-dir={found}"], commit
        try:
            listing = subprocess.run([*self._git, "ls-tree", "-rz", commit], capture_output=True, check=True).stdout
        except FileNotFoundError:
            raise StreamfrontError("reading a clone needs git, which is not on the PATH") from None
        except subprocess.CalledProcessError as error:
            reason = error.stderr.decode(errors="replace").strip().partition("\n")[0]
            raise StreamfrontError(f"{found} does not give commit {commit}: {reason}") from None
        entries = (entry.split(b"\t", 1) for entry in listing.split(b"\0") if entry)
        self._blobs = {os.fsdecode(path): about.split()[2] for about, path in entries if about.startswith(b"100")}

    def paths(self, folder: str = "") -> list[str]:
        """The files at any depth under a folder."""
        return [path for path in self._blobs if not folder or path.startswith(f"{folder}/")]

    def read(self, paths: Iterable[str]) -> Iterator[tuple[str, bytes | None]]:
        """Each path with its content, or with `None` if a partial clone lacks it."""
        command, offline = [*self._git, "cat-file", "--batch"], {**os.environ, "GIT_NO_LAZY_FETCH": "1"}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=offline) as git:
            assert git.stdin and git.stdout
            for path in paths:
                git.stdin.write(self._blobs[path] + b"\n")
                git.stdin.flush()
                if not (header := git.stdout.readline().split()):
                    raise StreamfrontError(f"git stopped while reading {path} of commit {self._commit}")
                yield path, None if header[-1] == b"missing" else git.stdout.read(int(header[-1]) + 1)[:-1]
