"""Sets of byte offsets."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

Span = tuple[int, int]  # the first offset, and the one after the last


class Spans:
    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._edges: list[int] = []  # rising; starts at even places, ends at odd ones
        for span in spans:
            self.add(span)

    def __iter__(self) -> Iterator[Span]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def __len__(self) -> int:
        return len(self._edges) // 2

    @property
    def size_bytes(self) -> int:
        return sum(end - start for start, end in self)

    @property
    def prefix_bytes(self) -> int:
        """How far the set runs from offset 0 without a hole."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    def add(self, span: Span) -> None:
        start, end = span
        if start < end:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
            self._edges[low:high] = [start] * (low % 2 == 0) + [end] * (high % 2 == 0)

    def holes(self, within: Span) -> list[Span]:
        start, end = within
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, end)
        edges = [start] * (low % 2 == 0) + self._edges[low:high] + [end] * (high % 2 == 0)
        return list(zip(edges[::2], edges[1::2], strict=True)) if start < end else []
