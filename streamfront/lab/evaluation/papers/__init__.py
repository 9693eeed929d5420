"""The papers' experiments, rerun. Each module has a function `rerun(data: Data) -> list[Table]`."""
