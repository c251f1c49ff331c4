"""Notes for the user that name what they are about."""

from collections.abc import Iterable

from metamod.core.errors import listed


def counted(labels: Iterable[object], noun: str, text: str) -> list[str]:
    """One note about some labels, or none if there are no labels."""
    names = sorted({str(label) for label in labels})
    if not names:
        return []
    return [f"{len(names)} {noun}{'s' * (len(names) > 1)} ({listed(names)}): {text}."]
