"""What a satellite keeps between starts: its key, its address, and what was chosen in Home Assistant."""

import base64
import contextlib
import logging
import os
import re
import secrets
from pathlib import Path
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from pydantic import Field

from streamfront.audio.writers.atomic import OutputError, atomic_file, write_errors
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError

KEY_VARIABLE = "STREAMFRONT_SATELLITE_KEY"

_KEY_BYTES = 32


class Identity(NamedTuple):
    name: str
    mac: str
    """Twelve hexadecimal digits, by which Home Assistant tells devices apart. It is no network card's."""

    @property
    def node(self) -> str:
        """A host name that no other satellite has."""
        return "-".join([*re.findall("[a-z0-9]+", self.name.lower()[:24]), self.mac[-6:]])


class Saved(Settings):
    version: Literal[1] = 1
    mac: str = Field(pattern="^[0-9a-f]{12}$")
    muted: bool = False
    volume: float = Field(default=1, ge=0, le=1)
    silenced: bool = False
    """Whether the loudspeaker is muted."""
    wake_words: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    """The command line's wake words when those were chosen."""


class Storage:
    """The files of the satellite of this name. Satellites that share a folder share its key."""

    def __init__(self, folder: Path | None, name: str) -> None:
        if not 0 < len(name.encode(errors="replace")) <= 63 or not name.isprintable():
            raise ConfigError(f"--name is {name!r:.80}: it must be printable text of 1 to 63 bytes")
        folder = folder or Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "streamfront/satellite")
        folder = folder.expanduser()
        self.key_file, self._file = folder / "key", folder / f"{quote(name, safe='')}.json"
        with write_errors(folder):
            folder.mkdir(0o700, parents=True, exist_ok=True)
        if not self._file.exists():
            self._write(Saved(mac=f"02{secrets.token_hex(5)}"))  # 02 marks an address that no maker gave out
        try:
            self.saved = Saved.model_validate_json(self._file.read_text("utf-8-sig"))
        except (OSError, ValueError) as error:
            cause = error.errors()[0]["msg"] if hasattr(error, "errors") else error
            raise ConfigError(f"{self._file} cannot be used ({cause}); delete it to start as a new device") from None
        self.identity = Identity(name, self.saved.mac)

    def save(self, **changes: Any) -> None:
        """The changes hold for this run, even if the disk refuses them."""
        before, self.saved = self.saved, self.saved.but(**changes)
        try:
            if self.saved != before:
                self._write(self.saved)
        except OutputError as error:
            logging.getLogger("streamfront.satellite").error("a setting will be lost at the next start: %s", error)

    def key(self) -> tuple[bytes, bool]:
        """The key, and whether it has just been made."""
        if (given := os.environ.get(KEY_VARIABLE)) is not None:
            return _decoded(given, KEY_VARIABLE), False
        path, key = self.key_file, secrets.token_bytes(_KEY_BYTES)
        if not path.exists():
            with write_errors(path), open(path, "xb", opener=_privately) as file:
                file.write(base64.b64encode(key) + b"\n")
                _sync(file)
            return key, True
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise ConfigError(f"others may use the key in {path}; delete it to make a new one, or run chmod 600 on it")
        try:
            return _decoded(path.read_text("utf-8-sig", "replace"), path), False
        except OSError as error:
            raise ConfigError(f"{path} cannot be read: {error.strerror}") from None

    def _write(self, saved: Saved) -> None:
        with atomic_file(self._file, overwrite=True) as file:
            file.write(saved.model_dump_json(indent=2).encode())
            _sync(file)


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _sync(file: Any) -> None:
    """Boards are switched off by their plug."""
    file.flush()
    os.fsync(file.fileno())


def _decoded(text: str, source: object) -> bytes:
    with contextlib.suppress(ValueError):
        if len(key := base64.b64decode(text.strip(), validate=True)) == _KEY_BYTES and any(key):
            return key
    raise ConfigError(f"{source} must hold 32 random bytes in base64, as `openssl rand -base64 32` prints them")
