"""Every fault of a feeder, a study or a question, by element."""

from hostcap_server.validation.study import feeder_faults, risk_faults, setting_faults, study_faults
from hostcap_server.validation.values import (
    LARGEST,
    by_name_faults,
    number_faults,
    power_factor_faults,
    text_faults,
)

__all__ = [
    "LARGEST",
    "by_name_faults",
    "feeder_faults",
    "number_faults",
    "power_factor_faults",
    "risk_faults",
    "setting_faults",
    "study_faults",
    "text_faults",
]
