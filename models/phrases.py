"""Counts, lists and near misses, as messages word them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def quoted(items: Iterable[str], most: int = 8) -> str:
    return listed((f'"{item[:80]}"' for item in items), most)


def escaped(text: str) -> str:
    """With the characters that would steer a terminal, or hide text, written as TOML escapes."""
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> list[str]:
    """Up to three of the choices that look like the word, best first."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return [by_folded[match] for match in get_close_matches(word.casefold(), by_folded, 3, cutoff)]
