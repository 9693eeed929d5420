import pytest


@pytest.fixture(scope="session")
def small_data(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    chosen = {
        "read-speech/train": sorted(data.glob("read-speech/train/*.flac"))[:4],
        "commands": sorted(data.glob("commands/yes/*.flac"))[:30],
        "noise/train/ambient": [data / f"noise/train/ambient/{name}.ogg" for name in ("wind", "fireplace")],
        "noise/train/events": sorted(data.glob("noise/train/events/clock_tick/*.ogg"))[:3],
        "noise/train/music": [data / "noise/train/music/trumpet.ogg"],
        "voices/train": sorted(data.glob("voices/train/common-voice/*.ogg"))[:4],
        "sounds/train": sorted(data.glob("sounds/train/keyboard/*.ogg"))[:2],
        "music/train": sorted(data.glob("music/train/freepd/*.ogg"))[:2],
        "rooms": [data / f"rooms/air_phone_{room}_hhp_0.flac" for room in ("office", "kitchen")],
    }
    for name, files in chosen.items():
        (folder / name).mkdir(parents=True)
        for file in files:
            (folder / name / file.name).symlink_to(file)
    return folder
