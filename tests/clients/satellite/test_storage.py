import base64
import os

import pytest

from streamfront import ConfigError
from streamfront_clients.satellite.storage import KEY_VARIABLE, Storage


@pytest.fixture(autouse=True)
def no_key(monkeypatch):
    monkeypatch.delenv(KEY_VARIABLE, raising=False)


def test_the_key_is_made_once_and_is_private(tmp_path):
    (key, is_new), path = Storage(tmp_path / "state", "a").key(), tmp_path / "state/key"
    assert is_new and len(key) == 32 and Storage(tmp_path / "other", "a").key()[0] != key
    path.write_bytes(b"\xef\xbb\xbf" + base64.b64encode(key) + b" \r\n")
    assert Storage(path.parent, "a").key() == (key, False)
    if os.name == "posix":
        assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)
        path.chmod(0o644)
        with pytest.raises(ConfigError, match="others may use the key"):
            Storage(path.parent, "a").key()


@pytest.mark.parametrize("key", ["", "hunter2", "é" * 44, "A" * 43 + "=", "c2hvcnQ="])
def test_a_bad_key_is_refused_and_not_shown(key, tmp_path, monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, key)
    with pytest.raises(ConfigError, match=f"^{KEY_VARIABLE} must hold 32 random bytes in base64, as .* prints them$"):
        Storage(tmp_path, "a").key()


def test_each_name_is_a_device_that_keeps_its_address_and_settings(tmp_path):
    first = Storage(tmp_path, "../Küche 1")
    first.save(muted=True, volume=0.25)
    again, other = Storage(tmp_path, "../Küche 1"), Storage(tmp_path, "台所")
    assert again.saved == first.saved and again.saved.muted and again.identity.node.startswith("k-che-1-")
    assert other.identity.mac != first.identity.mac and not other.saved.muted and len([*tmp_path.iterdir()]) == 2


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2, "mac": "020000000000"}'])
def test_damaged_settings_are_named_and_left(text, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ConfigError, match=r"a\.json cannot be used"):
        Storage(tmp_path, "a")
    assert (tmp_path / "a.json").read_text() == text
