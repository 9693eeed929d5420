import pytest

from streamfront import AudioError
from streamfront.audio.decoding.folders import audio_files


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


def test_audio_is_listed_in_order_without_hidden_or_other_files(tmp_path):
    expected = touch(tmp_path, "b/z.flac", "b.WAV", "a/deep/x.sph", "c.wav/y.mp3")
    touch(tmp_path, "notes.txt", "._b.WAV", ".cache/x.wav")
    assert audio_files(tmp_path) == [expected[i] for i in (2, 0, 1, 3)]


def test_a_named_file_stands_for_itself_and_comes_once(tmp_path):
    odd, plain = touch(tmp_path, "take.001", "a.wav")
    assert audio_files(odd, tmp_path, plain) == [odd, plain]


def test_links_are_followed_but_not_round_a_loop(tmp_path):
    touch(tmp_path, "store/a.wav", "set/b.wav")
    (tmp_path / "set/linked").symlink_to(tmp_path / "store")
    (tmp_path / "set/loop").symlink_to(tmp_path / "set")
    assert audio_files(tmp_path / "set") == [tmp_path / "set/b.wav", tmp_path / "set/linked/a.wav"]


def test_nothing_to_read_is_an_error(tmp_path):
    with pytest.raises(AudioError, match="holds no audio"):
        audio_files(tmp_path)
    with pytest.raises(AudioError, match="gone: no such file or folder"):
        audio_files(tmp_path / "gone")
