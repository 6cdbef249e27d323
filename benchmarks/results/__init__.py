"""Rebuild the tables in docs/. A section is a module here with `tables(data: Path) -> dict[str, str]`."""
