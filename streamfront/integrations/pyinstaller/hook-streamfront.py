"""The model files and the presets, which no import statement leads to."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

datas = collect_data_files("streamfront", includes=["**/*.npz"])
hiddenimports = collect_submodules("streamfront.presets")
