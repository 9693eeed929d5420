"""The model files, the lists of lazy names and their modules, which no import statement leads to."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

datas = collect_data_files("streamfront", includes=["**/*.npz", "**/*.pyi"])
hiddenimports = collect_submodules("streamfront", lambda name: {"lab", "integrations"}.isdisjoint(name.split(".")))
