"""How a long analysis tells its caller what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(_message: str) -> None:
    """For callers that show no progress."""
