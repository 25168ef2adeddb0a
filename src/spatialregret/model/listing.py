"""Lists of names in messages."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 20) -> str:
    """The items with commas between them, and a count in place of those beyond ``most``."""
    names = list(map(str, items))
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
