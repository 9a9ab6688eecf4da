"""The `pacewire` command."""

from typing import Any

import click

from pacewire import __version__
from pacewire.commands import (
    access,
    alerts,
    backups,
    calibration,
    cohort,
    cohort_imports,
    consent,
    demo,
    dictionary,
    enroll,
    error_rates,
    export,
    function,
    import_,
    lifecycle,
    patterns,
    patx,
    periods,
    releases,
    remote,
    sources,
    study,
    trends,
)
from pacewire_agent.console import Program

# The headings of `--help`, each with its commands in the order they are needed.
TOPICS = {
    "Start here": "demo init enroll serve export",
    "Participants": "participants enroll-table pi-file update mark note replace-pi "
    "withdraw erase erasures readmit",
    "Who needs a call": "alerts acknowledge snooze notifications",
    "Without visiting a Pi": "set recompute request-minutes renew-consent "
    "publish-patterns publish-calibration release",
    "Data in and out": "import import-characteristics import-surveys import-contacts "
    "import-clinical dictionary",
    "A trial": "periods compare-arms",
    "Trends": "trend alarms control-chart diagnostics patx patx-fillers patx-device error-rates",
    "Cohort analyses": "report patterns signatures choose-k associations outcomes ties",
    "Intensity and function": "calibrate profiles fit-function predict-function",
    "The server": "user token backup restore broker renew-certificate",
}


class ServerProgram(Program):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topics = {heading: names.split() for heading, names in TOPICS.items()}
        topics["More"] = sorted(set(self.commands).difference(*topics.values()))
        for heading, names in topics.items():
            if names:
                room = formatter.width - 6 - max(map(len, names))
                with formatter.section(heading):
                    formatter.write_dl(
                        [(name, self.commands[name].get_short_help_str(room)) for name in names]
                    )

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            raise click.ClickException(
                f"This command needs {error.name}, which is not installed. "
                "Install Pacewire with its server extra: pip install '.[server]' in its folder."
            ) from None


@click.group(cls=ServerProgram)
@click.version_option(__version__)
def main() -> None:
    """Run a remote physical-activity study, or analyse data you already have."""


COMMAND_MODULES = (
    access,
    alerts,
    backups,
    calibration,
    cohort,
    cohort_imports,
    consent,
    demo,
    dictionary,
    enroll,
    error_rates,
    export,
    function,
    import_,
    lifecycle,
    patterns,
    patx,
    periods,
    releases,
    remote,
    sources,
    study,
    trends,
)
main.add_modules(COMMAND_MODULES)
