"""Every address that the pages answer."""

from pacewire.web.routes import (
    analyses,
    api,
    cohort,
    enrolment,
    exports,
    files,
    guests,
    lifecycle,
    links,
    logs,
    participant,
    pis,
    releases,
    second_factor,
    settings,
    sign_in,
    today,
    trial,
    users,
    wearables,
)

_MODULES = (
    sign_in,
    second_factor,
    guests,
    links,
    files,
    today,
    cohort,
    participant,
    enrolment,
    lifecycle,
    pis,
    wearables,
    releases,
)
ROUTERS = [module.router for module in (*_MODULES, trial, analyses, exports, settings, users, logs, api)]
