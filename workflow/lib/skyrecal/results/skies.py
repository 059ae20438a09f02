"""Draws of the pixels, given the gains, the offsets and each cell's summed noise.

Draw every pixel as the target alone would have it, then share each cell's shortfall in proportion to the variances.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import Cells, make_cells, offset_zone, relabel
from skyrecal.data.inputs import Inputs, target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.effects.signal import Signal
from skyrecal.model.effects import active_effects, through
from skyrecal.model.pixel_posterior import pixel_moments
from skyrecal.parallel import parallel_stream
from skyrecal.sampling.chains import Stream, generator

_CHUNK = 32_768  # pixels: the passes over one chunk stay in the processor's cache

_Drawer = Callable[[int, np.random.Generator], Floats]


def flat_draws(draws: Arrays) -> Arrays:
    return {name: values.reshape(-1, values.shape[-1]) for name, values in draws.items()}


def calibration(problem: Problem, draws: Arrays, which: int | slice, pixels: Ints) -> Signal:
    """The target's gain and offset at the pixels, in some of the flat draws."""
    values = {name: own[which] for name, own in draws.items()}
    return through(active_effects(Inputs(problem)), "target", Signal(pixels), values)


def _given_gain(problem: Problem, draws: Arrays, which: int | slice, pixels: Ints) -> tuple[Floats, Floats]:
    """Each pixel's mean, in the target's CMB convention, and its variance."""
    signal = calibration(problem, draws, which, pixels)
    mean_k, variance = pixel_moments(problem, np.reciprocal(signal.gain), signal.offset_k, pixels)
    return mean_k + target_cmb_k(problem), variance


def _general_drawer(problem: Problem, draws: Arrays, cells: Cells) -> _Drawer:
    scale = target_noise_scale(draws)

    def draw(number: int, rng: np.random.Generator) -> Floats:
        mean_k, variance = _given_gain(problem, draws, number, cells.pixels)
        noise_k = scale[number] * np.sqrt(variance) * rng.standard_normal(len(variance))
        shortfall = draws["cell_noise_k"][number] - np.bincount(cells.of_pixel, noise_k)
        sky_k = np.full(len(problem.target.temperature_k), np.nan)
        sky_k[cells.pixels] = (
            mean_k + noise_k + variance * (shortfall / np.bincount(cells.of_pixel, variance))[cells.of_pixel]
        )
        return sky_k

    return draw


def segments(problem: Problem, cells: Cells) -> tuple[Ints, Ints]:
    """Pixels that share a cell, a gain zone and an offset: each valid pixel's segment, and one member of each."""
    zone = problem.gain.zones.index[cells.pixels] * (problem.gain.harmonic_lmax is None)
    offset = offset_zone(problem, cells.pixels)
    patches, patch = relabel(zone.astype(np.int64) * (offset.max() + 1) + offset)
    keys, segment = relabel(cells.of_pixel.astype(np.int64) * len(patches) + patch)
    member = np.empty(len(keys), dtype=np.intp)
    member[segment] = np.arange(len(segment))
    return segment, member


def _scale_free_drawer(problem: Problem, draws: Arrays, cells: Cells) -> _Drawer:
    """s = h (d + noise) + a + b noise_k^2, with h, a and b constant in each segment."""
    target, (own, member) = problem.target, segments(problem, cells)
    pixel, cell = cells.pixels[member], cells.of_pixel[member].astype(np.intp)
    zone, offset = problem.gain.zones.index[pixel], offset_zone(problem, pixel)
    segment, sigma_k = np.zeros(len(target.noise_k), dtype=np.intp), np.zeros(len(target.noise_k))
    segment[cells.pixels], sigma_k[cells.pixels] = own, target.noise_k[cells.pixels]  # holes stay NaN through d
    variance, segment_variance = sigma_k**2, np.bincount(segment, sigma_k**2)
    uniform, scale = np.ptp(variance[cells.pixels]) == 0, target_noise_scale(draws)
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(segment), _CHUNK)]
    shape = (len(member), len(segment))
    sum_noise = sparse.csr_array((sigma_k[cells.pixels], (own.astype(np.int32), cells.pixels)), shape=shape)

    def draw(number: int, rng: np.random.Generator) -> Floats:
        sky_k, h = rng.standard_normal(len(segment)), 1 / draws["gain"][number][zone]
        if scale[number] != 1:
            sky_k *= scale[number]
        drawn = np.bincount(cell, h * (sum_noise @ sky_k))
        b = h**2 * ((draws["cell_noise_k"][number] - drawn) / np.bincount(cell, h**2 * segment_variance))[cell]
        a = -h * draws["offset_k"][number][offset] if problem.offset else np.zeros_like(h)
        a += b * variance[pixel] * uniform
        for chunk in chunks:
            part, where = sky_k[chunk], segment[chunk]
            part *= sigma_k[chunk]
            part += target.temperature_k[chunk]
            part *= h.take(where, mode="clip")
            part += a.take(where, mode="clip")
            if not uniform:
                part += b.take(where, mode="clip") * variance[chunk]
        return sky_k

    return draw


def draw_skies(
    problem: Problem, draws: Arrays, sky_layout: Arrays, count: int, *, seed: int, threads: int = 1
) -> Iterator[Floats]:
    """Full skies in the target's CMB convention, spread evenly over the stored draws. Holes are NaN."""
    cells = make_cells(problem, int(sky_layout["cell_nside"].item()), sky_layout["group_of_zone"])
    flat = flat_draws(draws)
    fields = any(effect.stage == "target" and effect.expansions() for effect in active_effects(Inputs(problem)))
    simple = problem.sky_prior is None and problem.gain.harmonic_lmax is None and not fields
    draw = (_scale_free_drawer if simple else _general_drawer)(problem, flat, cells)

    def one(number: int) -> Floats:
        return draw(number * len(flat["gain"]) // count, generator(seed, Stream.SKY, number))

    return parallel_stream(one, range(count), threads)


def draw_pixels(
    problem: Problem, draws: Arrays, cells: Cells, cell_variance: Floats, pixels: Ints, rng: np.random.Generator
) -> Floats:
    """A few pixels for every draw, jointly and exactly: the rest of each cell acts as one more pixel."""
    position = np.minimum(np.searchsorted(cells.pixels, pixels), len(cells.pixels) - 1)
    valid = cells.pixels[position] == pixels
    cell = cells.of_pixel[position[valid]]
    in_cell = sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)), shape=(len(cell), len(cells.group)))
    mean_k, variance = _given_gain(problem, draws, slice(None), pixels[valid])
    scale = target_noise_scale(draws)[:, None]
    noise_k = scale * np.sqrt(variance) * rng.standard_normal(variance.shape)
    rest_k = (
        scale * np.sqrt(np.maximum(cell_variance - variance @ in_cell, 0)) * rng.standard_normal(cell_variance.shape)
    )
    shortfall = (draws["cell_noise_k"] - rest_k - noise_k @ in_cell) / cell_variance
    sky_k = np.full((len(mean_k), len(pixels)), np.nan)
    sky_k[:, valid] = mean_k + noise_k + variance * shortfall[:, cell]
    return sky_k


def target_noise_scale(draws: Arrays) -> Floats:
    return draws["noise_scale"][:, 0] if "noise_scale" in draws else np.ones(len(draws["gain"]))
