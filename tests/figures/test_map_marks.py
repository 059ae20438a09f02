"""Coordinates, zone numbers and doubts, on the maps."""

from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest
from matplotlib.figure import Figure

import skyrecal
from fitting import example
from skyrecal.figures.fit import gain_figure
from skyrecal.figures.mollweide import project
from skyrecal.figures.style import draw_sky, sky_axes
from skyrecal.sky.zones import survey_zones

HEALPY = hp.projector.MollweideProj()


def texts(values, **options):
    figure = Figure()
    axes = sky_axes(figure, figure.add_gridspec()[0])
    draw_sky(axes, values, label="", title="", **options)
    return {text.get_text(): text.get_position() for text in axes.texts}


def test_positions_are_healpys():
    rng = np.random.default_rng(1)
    longitude, latitude = rng.uniform(0, 360, 200), rng.uniform(-89, 89, 200)
    np.testing.assert_allclose(project(longitude, latitude), HEALPY.ang2xy(longitude, latitude, lonlat=True), atol=2e-3)


@pytest.mark.parametrize(("frame", "label", "longitude"), [("G", "60°", 60), ("G", "240°", 240), ("C", "20h", 300)])
def test_a_longitudes_label_lies_on_it(frame, label, longitude):
    position = texts(np.arange(12.0), frame=frame)[label]
    assert HEALPY.xy2ang(*position, lonlat=True)[0] % 360 == pytest.approx(longitude, abs=0.1)


def test_a_single_pixel_beyond_the_scale_is_told():
    values = np.zeros(hp.nside2npix(256))
    values[0] = 1234.5
    assert "max 1230" in texts(values, limits=(-1, 1))


def test_each_zone_has_its_label_inside_it():
    index = survey_zones(32, "G", 10)
    labels = 100 + np.arange(index.max() + 1)
    maps = SimpleNamespace(gain=1 + index / 1000, gain_sigma=np.ones(index.size))
    target, zones = SimpleNamespace(frame="G", frequency_mhz=408), SimpleNamespace(index=index, labels=labels)
    numbers = [text for text in gain_figure(target, zones, maps).axes[0].texts if text.get_text().isdigit()]
    under = [labels[index[hp.vec2pix(32, *HEALPY.xy2vec(*text.get_position()))]] for text in numbers]
    assert [int(text.get_text()) for text in numbers] == under
    assert sorted(under) == labels.tolist()


def test_every_plot_of_a_doubtful_fit_says_so(tmp_path, monkeypatch):
    marks = []
    monkeypatch.setattr(
        "skyrecal.figures.style.save_figure", lambda figure, path, fit_id: marks.append(figure.get_supxlabel())
    )
    wrong = {"spectrum": {"model": "fixed", "index": -2.0}, "sampler": {"chains": 2, "draws": 4}}
    skyrecal.fit(example(tmp_path / "inputs", **wrong), tmp_path / "fit", threads=1)
    assert len(marks) > 2
    assert set(marks) == {"Do not trust the errors: model does NOT fit; NOT converged"}
