"""Draw one of this package's figures, by name, into files."""

from importlib import import_module

from skyrecal.figures.style import figure_style, save_figure
from skyrecal.studies.paper.figures.panels import mark_runs, name_sources
from skyrecal.studies.paper.runs import Study


def render(module: str, function: str, study: Study, *paths: str) -> None:
    draw = getattr(import_module(f"{__package__}.{module}"), function)
    with figure_style():
        figure = draw(study)
        name_sources(figure, study)
        mark_runs(figure, study)
        save_figure(figure, *paths)
