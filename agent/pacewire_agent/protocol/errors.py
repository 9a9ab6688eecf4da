"""The root of the error family. It lives here because the protocol imports nothing else of ours."""


class PacewireError(Exception):
    """Something a person can mend. Reads as one line: what is wrong, then what to do."""

    def __init__(self, problem: str, fix: str = "") -> None:
        super().__init__(problem, fix)
        self.problem = problem
        self.fix = fix

    def __str__(self) -> str:
        return " ".join(f"{self.problem} {self.fix}".splitlines()).strip()


class MessageError(PacewireError):
    """Bytes that are damaged, too large, or of a version this program does not know."""
