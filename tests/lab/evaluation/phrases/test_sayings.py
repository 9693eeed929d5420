from streamfront.lab.evaluation.phrases.test_sets import sayings_in


def test_a_sayings_words_are_read_as_windows_saves_them(tmp_path):
    (tmp_path / "one.wav").touch()
    (tmp_path / "one.txt").write_text("Hey Toaster\n", "utf-8-sig", newline="\r\n")
    assert sayings_in(tmp_path, tmp_path) == {"hey toaster": [tmp_path / "one.wav"]}
