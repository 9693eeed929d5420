import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamfront.native import cache
from tests.support import needs

KEY, CODE = "ab" * 32, b"machine code"
function = eval("lambda: None")  # with no file, so no folder beside it


@pytest.fixture(autouse=True)
def named(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "above/named"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path / "above/named"


def test_code_comes_back_only_under_its_own_key(named):
    path = cache.write(function, KEY, CODE)
    assert path.is_relative_to(named) and cache.read(function, KEY) == (path, CODE)
    assert cache.read(function, KEY[:-1] + "c") is None


def test_any_damage_is_a_miss_and_the_next_write_mends_it():
    path = cache.write(function, KEY, CODE)
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert cache.read(function, KEY) is None
    cache.write(function, KEY, CODE)
    assert cache.read(function, KEY) == (path, CODE)


@pytest.mark.parametrize("level", range(4), ids=["file", "its folder", "NUMBA_CACHE_DIR", "above that"])
@pytest.mark.parametrize("opening", ["everyone", "a group", "another owner"])
def test_what_another_user_can_write_is_not_read(level, opening, tmp_path, caplog):
    path = cache.write(function, KEY, CODE)
    opened = [path, *path.parents][level]
    if opening != "everyone":
        if os.geteuid():
            needs.missing("needs root, to give a file away")
        os.chown(opened, *((-1, 4321) if opening == "a group" else (4321, -1)))
    opened.chmod(opened.stat().st_mode | {"everyone": stat.S_IWOTH, "a group": stat.S_IWGRP}.get(opening, 0))
    assert cache.read(function, KEY) is None
    assert (f"another user can write to {opened}." in caplog.text) == bool(level)

    again = cache.write(function, KEY, CODE)
    assert again.is_relative_to(tmp_path / "home") == bool(level)
    assert cache.read(function, KEY) == (again, CODE)


def test_it_stays_private_under_an_open_umask_and_in_a_folder_like_tmp(named, tmp_path):
    tmp_path.chmod(0o1777)
    umask = os.umask(0)
    try:
        path = cache.write(function, KEY, CODE)
    finally:
        os.umask(umask)
    assert path.is_relative_to(named) and cache.read(function, KEY) == (path, CODE)


def test_readers_among_many_writers_always_get_one_whole_version():
    versions = [bytes([n]) * 200_000 for n in range(8)]

    def write_and_read(version):
        cache.write(function, KEY, version)
        return cache.read(function, KEY)

    with ThreadPoolExecutor(8) as pool:
        paths, found = zip(*pool.map(write_and_read, versions * 20), strict=True)
    assert set(found) <= set(versions) and set(paths) == set(paths[0].parent.iterdir())


def test_old_variants_of_a_function_make_room():
    for number in range(40):
        path = cache.write(function, f"{number:02}{KEY}", CODE)
        os.utime(path, (number, number))
    assert len(list(path.parent.iterdir())) == 32
    assert cache.read(function, f"39{KEY}") and not cache.read(function, f"00{KEY}")


def test_a_folder_that_only_claims_to_be_writable_gives_way_to_the_users(named, tmp_path, monkeypatch):
    def refusing(path, *arguments, **options):
        if str(path).startswith(str(named)):
            raise PermissionError(13, "Access is denied")
        return real(path, *arguments, **options)

    real = os.open
    monkeypatch.setattr(os, "open", refusing)
    path = cache.write(function, KEY, CODE)
    assert path.is_relative_to(tmp_path / "home") and cache.read(function, KEY) == (path, CODE)
