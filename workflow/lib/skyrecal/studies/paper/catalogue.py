"""The paper's twelve figures: what draws each, and what it needs. Captions are in workflow/report/figures.

The Snakefile reads this, so it names the drawing functions and does not import them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from skyrecal.simulate.scenario import Scenario

PAPER_SCENARIOS = ("STD", "LXNOISE", "HXNOISE", "LHNOISE", "CHNOISE", "MASKED", "VARBETA")


@dataclass(frozen=True)
class PaperFigure:
    name: str  # of its files and its caption; after the number, of its function
    module: str  # in skyrecal.studies.paper.figures
    scenario: str | None  # None: every scenario with a fixed index and full coverage
    needs_fit: bool = True
    needs_draws: bool = False  # more than the maximum of the posterior

    @property
    def function(self) -> str:
        return self.name.split("_", 1)[1]

    def scenarios(self, listed: Mapping[str, Scenario]) -> list[str]:
        """Those of the listed scenarios that it shows."""
        if self.scenario is not None:
            return [name for name in listed if name == self.scenario]
        return [
            name
            for name, scenario in listed.items()
            if not scenario.varies_index and scenario.min_declination_deg is None
        ]

    def obstacle(self, listed: Mapping[str, Scenario], maximum_only: bool) -> str | None:
        """Why it cannot be drawn, if it cannot."""
        if self.needs_draws and maximum_only:
            return "need draws, and fits.maximum_only is set"
        if not self.scenarios(listed):
            return f"need {self.scenario or 'a scenario with a fixed index and full coverage'}"
        if self.module == "varying_index" and not listed[str(self.scenario)].varies_index:
            return f"need {self.scenario} to have zone_indices"
        return None

    def subfolders(self, listed: Mapping[str, Scenario], maximum_only: bool, others: Iterable[str]) -> list[str]:
        """Where it can be drawn: "" for the paper's version and, if that shows STD, "/NAME" for each of `others`."""
        paper = [] if self.obstacle(listed, maximum_only) else [""]
        if self.scenario != "STD" or self.needs_draws and maximum_only:
            return paper
        return paper + [f"/{name}" for name in others if name != "STD"]


FIGURES = {
    figure.name: figure
    for figure in (
        PaperFigure("01_zones", "maps", "VARBETA", needs_fit=False),
        PaperFigure("02_sky_maps", "maps", "STD", needs_draws=True),
        PaperFigure("03_gain_maps", "maps", "STD", needs_draws=True),
        PaperFigure("04_sky_against_gain", "errors", "STD"),
        PaperFigure("05_improvement_factor", "maps", "STD", needs_draws=True),
        PaperFigure("06_corrected_sky", "maps", "STD"),
        PaperFigure("07_noise_histograms", "errors", None),
        PaperFigure("08_sky_against_gain_by_case", "errors", None),
        PaperFigure("09_masked_sky", "maps", "MASKED", needs_draws=True),
        PaperFigure("10_varying_index", "varying_index", "VARBETA"),
        PaperFigure("11_correlation_matrix", "varying_index", "VARBETA", needs_draws=True),
        PaperFigure("12_spectra", "varying_index", "VARBETA", needs_draws=True),
    )
}
