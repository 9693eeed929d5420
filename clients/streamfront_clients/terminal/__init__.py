"""The live terminal display of `streamfront listen`."""
