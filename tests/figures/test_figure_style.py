import healpy as hp
import numpy as np
import pytest
from matplotlib.figure import Figure

from skyrecal.figures.style import draw_sky, figure_style, save_figure, sky_axes


def drawn(values, **options):
    figure = Figure(figsize=(3, 2.2))
    axes = sky_axes(figure, figure.add_gridspec()[0])
    return figure, axes.images, draw_sky(axes, values, label="K", title="Sky", **options)


def test_the_projection_is_healpys_mollweide():
    values = np.arange(hp.nside2npix(4), dtype=float)
    image = drawn(values)[1][0].get_array()
    expected = hp.projector.MollweideProj(xsize=image.shape[1]).projmap(values, lambda *v: hp.vec2pix(4, *v))
    inside = np.isfinite(expected)
    assert np.mean(image[inside] == expected[inside]) > 0.97


@pytest.mark.parametrize(("limits", "arrows"), [(None, "neither"), ((5, 50), "min"), ((5, 9), "both")])
def test_arrows_mark_values_beyond_the_colour_bar(limits, arrows):
    assert drawn(np.arange(12.0), limits=limits)[2].extend == arrows


@pytest.mark.parametrize("norm", [None, "log"])
@pytest.mark.parametrize("value", [np.nan, -1.0, 0.0, 3.0])
def test_blank_and_constant_maps_are_saved(tmp_path, value, norm):
    with figure_style():
        save_figure(drawn(np.full(12, value), norm=norm)[0], tmp_path / "sky.png", tmp_path / "sky.pdf")
    assert {path.read_bytes()[:4] for path in tmp_path.iterdir()} == {b"\x89PNG", b"%PDF"}
