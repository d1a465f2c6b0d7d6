"""The published figures that ship with the package; data/README.md gives their sources."""

from pathlib import Path

from controller.metrology.tables import Column, read_table

DATA = Path(__file__).parent / "data"


def service_errors_percent() -> tuple[list[float], list[float]]:
    """The errors of the 30 fills in service: of the combined figure, and of the scale alone."""
    combined, alone = "combined_error_percent", "scale_only_error_percent"
    rows = read_table(DATA / "service-fills.csv", [Column(combined), Column(alone)])
    return [row.number(combined) for row in rows], [row.number(alone) for row in rows]
