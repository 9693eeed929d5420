import codecs

import pytest

from streamfront import PRESETS, Config, ConfigError, load_config, stages

TEXTS = {
    "toml": '# Café\npreset = "SNR_PLP"\ndescription = "Café"\nhop_ms = 12.5\n',
    "json": '{\n  "preset": "Snr-Plp",\n  "description": "Café",\n  "hop_ms": 12.5\n}\n',
}
SAVED_AS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"", "utf-16-le"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
]


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize(("mark", "encoding"), SAVED_AS)
def test_a_config_survives_the_way_it_was_saved(tmp_path, format, mark, encoding):
    for newline in ("\n", "\r\n", "\r"):
        for name in (f"a.{format}", f"A.{format.upper()}", f"a.{format}.txt"):
            (tmp_path / name).write_bytes(mark + TEXTS[format].replace("\n", newline).encode(encoding))
            assert load_config(tmp_path / name) == PRESETS["snr-plp"].but(description="Café", hop_ms=12.5)


def test_stages_are_listed_in_toml(tmp_path):
    (tmp_path / "a.toml").write_text('[[stages]]\ntype = "Spectrum"\n[[stages]]\ntype = "mel"\nbands = 24\n')
    assert load_config(str(tmp_path / "a.toml")) == Config(stages=[stages.Spectrum(), stages.Mel(bands=24)])


@pytest.mark.parametrize("name", PRESETS)
def test_a_printed_preset_loads_again(tmp_path, name):
    (tmp_path / "a.json").write_text(PRESETS[name].model_dump_json(indent=2), encoding="utf-16")
    assert load_config(tmp_path / "a.json") == PRESETS[name]


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("a.toml", b"hop_ms = true", "hop_ms is true: should be a number"),
        ("a.toml", b"hop_sm = 20", "unknown setting 'hop_sm'; did you mean 'hop_ms'?"),
        (
            "a.toml",
            b'[[stages]]\ntype = "mel"\nband = 3',
            "stage 1 (mel): unknown setting 'band'; did you mean 'bands'?",
        ),
        ("a.toml", b'preset = "mfc"', "did you mean 'mfcc'?"),
        ("a.toml", b"hop_ms = 10\n# Caf\xe9\n", "line 2 is not utf-8 text; save the file as UTF-8"),
        ("a.toml", "\nhop_ms =\N{NO-BREAK SPACE}10".encode(), r"(at line 2, column 9): 'hop_ms =\xa010'"),
        ("a.json", "{\n\N{LEFT DOUBLE QUOTATION MARK}preset".encode(), r"'\u201cpreset'"),
        ("a.json", b'{"hop_ms": 10, "hop_ms": 20}', "'hop_ms' is set twice"),
        ("a.json", b'{"hop_ms": NaN}', "hop_ms is nan: should be a finite number"),
        ("a.toml", b'preset = "mfcc"\nself = 1', "unknown setting 'self'"),
        ("a.toml", b'outputs = "features"', "outputs is 'features': should be a valid list"),
        ("a.json", b"[]", "a table of settings"),
        ("a.json", b"[" * 100_000, "not valid JSON"),
        ("a.toml", codecs.BOM_UTF8 + b"\r\n", "the file is empty"),
        ("a.toml", b"version = 2", "upgrade streamfront"),
        ("a.toml", b"#" * 2_000_000, "at most 1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, contents, cause):
    (tmp_path / name).write_bytes(contents)
    with pytest.raises(ConfigError) as refusal:
        load_config(tmp_path / name)
    assert str(refusal.value).startswith(f"{tmp_path / name}: ")
    assert cause in str(refusal.value)


def test_a_missing_config_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"gone\.toml: cannot be read: No such file"):
        load_config(tmp_path / "gone.toml")
