"""Which files hold days, and whose. Whatever is passed over is named."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pacewire.analyses.daily.names import ALIASES, NoSuchValue, by_type, measure_named
from pacewire.analyses.daily.rows import Rows, is_finer_than_days, read_rows, read_wear, tells_wear
from pacewire_agent.errors import InputError
from pacewire_agent.sources.files import Report, read_fhir_days
from pacewire_agent.sources.files.owners import Share, settle_owners
from pacewire_agent.tables import DATE_NAMES, ReadOptions, Table, read_table
from pacewire_agent.tables.dates import DAY_SECONDS, EPOCH
from pacewire_agent.tables.decoding import open_file
from pacewire_agent.tables.foreign import ForeignFormat, refuse_foreign
from pacewire_agent.tables.names import VALUE_NAMES, find_column, listed

_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".parquet", ".jsonl"}
_SAYS_FINER = re.compile(r"(?i:minute)(?!s)|(?i:hourly|intraday|seconds|\d(min|sec))")
_SAYS_WEAR = re.compile(r"(?i)wear(?!ab|er)")
_FINER = "rows shorter than a day"


@dataclass(kw_only=True)
class DayFiles:
    value: str | None
    or_default: bool
    add_up: bool
    options: ReadOptions
    report: Report = field(default_factory=Report)

    def read(self, paths: Sequence[Path]) -> list[tuple[str, str, Rows]]:
        """Each person, with what a table calls them, and that table."""
        sources = [rows for path in paths for rows in self._sources(path, beside=len(paths) > 1)]
        if all(rows.only_wear for rows in sources):
            raise self._nothing(listed([str(path) for path in paths], 3))
        if not any(rows.has_wear for rows in sources):
            self._point_to_wear(paths)
        shares = {_share(rows, cell): rows for rows in sources for cell in rows.places}
        settle_owners(list(shares), self.options, self.report)
        measured = {share.participant for share, rows in shares.items() if not rows.only_wear}
        for share in shares:
            if share.participant not in measured:
                self.report.remark("has wear but no values, so the wear was not used.", share.participant)
        return [(s.participant, s.cell, rows) for s, rows in shares.items() if s.participant in measured]

    def _sources(self, path: Path, beside: bool) -> Iterator[Rows]:
        if (fhir := read_fhir_days(path, self.options)) is not None:
            yield self._rows(fhir, path, "minutes" if fhir.find("minutes") else None, beside=False)
        elif path.is_dir():
            yield from self._folder(path)
        else:
            yield self._rows(self._table(path), path, None, beside)

    def _table(self, path: Path) -> Table:
        expect = [*filter(None, [self.value]), *ALIASES["steps"]]
        table = by_type(read_table(path, self.options, expect=expect, keep_repeats=self.add_up), self.value)
        only_wear = _SAYS_WEAR.search(path.name) and not re.search(r"(?i)step|non.?wear", path.name)
        return _wear_named(table) if only_wear else table

    def _rows(self, table: Table, path: Path, default: str | None, beside: bool) -> Rows:
        """A table with no value can still give the wear for those `beside` it."""
        try:
            try:
                return read_rows(table, path, self.value or default)
            except NoSuchValue:
                if not self.or_default:
                    raise
                return read_rows(table, path, default)
        except NoSuchValue:
            if not beside or not tells_wear(table):
                raise
            return read_wear(table, path)

    def _folder(self, folder: Path) -> list[Rows]:
        """An export keeps its daily files beside files of minutes, and mostly says so in their names."""
        files = [f for f in sorted(folder.rglob("*")) if f.is_file() and not f.name.startswith((".", "~$"))]
        any_daily = any(map(_says_daily, files))
        found, foreign = [], []
        for file in files:
            aside = any_daily and not _says_daily(file)
            try:
                rows = self._days_in(file, str(file.relative_to(folder)), aside)
            except ForeignFormat as error:
                foreign.append(error)
                rows = error.problem.removeprefix(f"{file}: ").rstrip(".")
            except NoSuchValue:
                rows = f"no {self.value or 'steps'}"
            except InputError as error:
                if not aside or "wear" in file.name.lower():
                    raise
                rows = error.problem.rpartition(": ")[2].rstrip(".")
            if isinstance(rows, str):
                self.report.passed_over[rows].append(file.name)
            else:
                found.append(rows)
        if not found:
            raise foreign[0] if foreign else self._nothing(folder)
        return found

    def _days_in(self, file: Path, name: str, aside: bool) -> Rows | str:
        """Or the reason for passing it over."""
        suffixes = {suffix.lower() for suffix in file.suffixes}
        if not suffixes & _TABLE_SUFFIXES and not (".json" in suffixes and _says_daily(file)):
            with open_file(file) as stream:
                refuse_foreign(stream, str(file))
            return "not a table of days"
        days_only = aside or not self.add_up
        if days_only and not _says_daily(file) and _SAYS_FINER.search(name):
            return _FINER
        table = self._table(file)
        if days_only and not _says_daily(file) and is_finer_than_days(table):
            return _FINER
        wanted = [*filter(None, [self.value]), *ALIASES[measure_named(self.value or "") or "steps"]]
        if not table.find("date", *DATE_NAMES, "sleep_day") and not (
            table.find(*wanted) or tells_wear(table)
        ):
            return "no dates"  # such as a list of the participants
        return self._rows(table, file, "steps", beside=True)

    def _nothing(self, where: Path | str) -> NoSuchValue:
        problem = f"it is not a study, and no table of days in it has {self.value or 'steps'}."
        fix = "Name a table, or its column with --value. `pacewire-agent summarize` reads minutes."
        return NoSuchValue.at(where, None, problem, fix)

    def _point_to_wear(self, paths: Sequence[Path]) -> None:
        """Only what was asked for is read."""
        for folder in dict.fromkeys(path.parent for path in paths if path.is_file()):
            for file in sorted(folder.glob("*[Ww]ear*")):
                if file not in paths and _SAYS_WEAR.search(file.name) and file.is_file():
                    self.report.remark(
                        "was not read. Give it too, or the folder, to use the wear.", file.name
                    )


def _wear_named(table: Table) -> Table:
    """In wear.csv a column need not say again what it measures."""
    at = find_column(table.columns, ("minutes", "mins", "hours", "percent", *VALUE_NAMES))
    if at is None or tells_wear(table) or table.find(*ALIASES["steps"]):
        return table
    name = table.columns[at]
    worded = "wear" if name.lower() in VALUE_NAMES else f"wear {name}"
    return table.with_columns({worded: [cell or "" for cell in table.text(name)], name: [""] * len(table)})


def _says_daily(file: Path) -> bool:
    return "daily" in file.name.lower()


def _share(rows: Rows, cell: str) -> Share:
    days = [(date - EPOCH).days * DAY_SECONDS for date, _ in rows.places[cell]]
    return Share(rows.owner, cell, ["wear" if rows.only_wear else "value"], (min(days), max(days)))
