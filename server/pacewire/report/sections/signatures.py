"""Each person's mix of patterns on weekdays and at weekends."""

from pacewire.analyses.patterns import fit_patterns
from pacewire.report.blocks import Block, Progress, Table, Text
from pacewire.report.sections.patterns.figures import signatures_figure
from pacewire.report.wording import percent
from pacewire.study import Study

TITLE = "Personal signatures"


def build(study: Study, progress: Progress) -> list[Block]:
    clustering = fit_patterns(study, progress=progress)
    signatures, count = clustering.signatures(), clustering.mixture.model.patterns
    columns = {"participant": "Participant", "kind": "Kind of day", "days": "Days"}
    columns |= {str(pattern): f"Pattern {pattern}" for pattern in range(1, count + 1)}
    rows = [
        {"participant": participant, "kind": kind, "days": days}
        | {str(index + 1): percent(shares[index] if shares else None) for index in range(count)}
        for participant, signature in signatures.items()
        for kind, shares, days in signature.by_day_type()
    ]
    return [
        Text(
            "Patterns describe days, not people. A person's signature is how their own days divide among the "
            "patterns above. People are sorted by their commonest weekday pattern."
        ),
        signatures_figure(signatures, count),
        Table("The signatures in figures", columns, rows, folded=True),
    ]
