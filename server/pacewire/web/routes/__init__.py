"""Every address that the pages answer."""

from pacewire.web.routes import (
    analyses,
    api,
    cohort,
    enrolment,
    exports,
    files,
    lifecycle,
    logs,
    participant,
    pis,
    releases,
    settings,
    sign_in,
    today,
    users,
)

_MODULES = (sign_in, files, today, cohort, participant, enrolment, lifecycle, pis, releases)
ROUTERS = [module.router for module in (*_MODULES, analyses, exports, settings, users, logs, api)]
