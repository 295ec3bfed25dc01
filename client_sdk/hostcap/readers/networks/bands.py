"""Voltage limits, where other tools write a filler in place of one that was never set."""

from hostcap.readers.reading import Reading


def stated_band(least: float, most: float) -> dict[str, float]:
    """The limits that a feeder could have, as keywords of `Bus`."""
    band = {"min_voltage_pu": least} if least > 0.5 else {}
    # 105 is a percentage, which is kept so that it is refused as one.
    return band | ({"max_voltage_pu": most} if 0 < most < 1.5 or 50 < most < 150 else {})


def note_missing_bands(source: str, count: int, reading: Reading) -> None:
    if count:
        text = (
            f"{count:,} buses lack a voltage limit, or have a filler such as 0 or 2 p.u.; "
            "0.95 and 1.05 p.u. apply unless min_voltage_pu and max_voltage_pu are set"
        )
        reading.note(source, text)
