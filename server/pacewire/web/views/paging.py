"""A long list, a page at a time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Paging:
    total: int
    size: int
    asked: int

    @property
    def pages(self) -> int:
        return max(-(-self.total // self.size), 1)

    @property
    def number(self) -> int:
        """The last page stands in for one beyond it, as a list can shrink while it is being read."""
        return min(self.asked, self.pages)

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size

    @property
    def end(self) -> int:
        return min(self.offset + self.size, self.total)
