"""The list of lazy names and their modules, which no import statement leads to."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

datas = collect_data_files("streamfront_clients", includes=["*.pyi"])
hiddenimports = collect_submodules("streamfront_clients.remote")
