"""Networks and results in files."""

__all__: list[str] = []
