"""Names from users' files: made safe, and matched however they are spelt."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

from topologies.validation import unknown

LONGEST = 56  # leaves room for the number that makes a repeated name unique


def plain_name(name: str) -> str:
    """A name as it may stand in URLs, shells and CSV files."""
    letters = [c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)]
    if any(letter.isalnum() and not letter.isascii() for letter in letters):
        # Dropping the letters of other scripts would give different things the same name.
        letters = list("".join(letters).encode("punycode").decode())
    return re.sub(r"[^A-Za-z0-9_.]+", "-", "".join(letters)).strip("-._")[:LONGEST] or "unnamed"


def _loose(name: str) -> str:
    return re.sub("[^a-z0-9]", "", plain_name(name).lower())


def finder(what: str, names: Iterable[str]) -> Callable[[str], str]:
    """Turns a name as written into the scenario's spelling of it."""
    known = dict.fromkeys(names)
    alike = defaultdict(list)
    for name in known:
        alike[_loose(name)].append(name)

    @cache
    def find(text: str) -> str:
        matches = [text] if text in known else alike.get(_loose(text), [])
        if len(matches) > 1:
            raise ValueError(f"the {what} {text!r} may be {' or '.join(matches)}")
        if not matches:
            raise ValueError(unknown(what, text, known))
        return matches[0]

    return find
