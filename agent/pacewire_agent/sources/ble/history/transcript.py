"""What passed between the Pi and a wearable, for a bug report. Drivers note no identifier in it."""

from collections import deque

_END_CHARACTERS = 24_000


class Transcript:
    """Of a long exchange, the beginning and the end."""

    def __init__(self) -> None:
        self._head: list[str] = []
        self._tail: deque[str] = deque()
        self._head_size = self._tail_size = self._left_out = 0

    def note(self, line: str) -> None:
        line = line[:_END_CHARACTERS]
        if self._head_size < _END_CHARACTERS // 2:
            self._head.append(line)
            self._head_size += len(line) + 1
            return
        self._tail.append(line)
        self._tail_size += len(line) + 1
        while self._tail_size > _END_CHARACTERS + 1:
            self._tail_size -= len(self._tail.popleft()) + 1
            self._left_out += 1

    def __str__(self) -> str:
        gap = [f"({self._left_out} lines left out)"] if self._left_out else []
        return "".join(f"{line}\n" for line in (*self._head, *gap, *self._tail))
