"""One tile's data at one point, with their first and second derivatives. They are written once, for any field.

All are fractions of the sky that each datum sees. In those units most effects are nearly linear.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.forward import physics
from skyrecal.forward.beams import Matrix
from skyrecal.forward.data_sets import Tile

Values = dict[str, Floats]
Nodes = dict[str, sparse.csr_array]  # by slot: from the nodes of all its fields to the patches

_COMPLEX_STEP = 1e-20  # it gives a derivative to full precision
_CURVATURE_STEP = 1e-7  # a datum's response is of order 1
_LINEAR_SIGMAS = 4.0


def _dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if isinstance(matrix, sparse.sparray) else matrix


def _scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    scaled = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((scaled, matrix.indices, matrix.indptr), matrix.shape)


def _rates(before: Values, after: Values) -> Values:
    return {name: (after[name] - before[name]) / _CURVATURE_STEP for name in before}


class TileModel:
    """`fitted` names the slots of `receiver` that have unknowns."""

    def __init__(self, tile: Tile, target_k: Floats, cmb_k: float, sky: Values, receiver: Values, fitted: set[str]):
        self.tile = tile
        self._target = target_k, cmb_k
        self._sky = sky
        self._receiver = receiver
        self._fitted = fitted
        beams = tile.beams
        self._is_narrow = sparse.issparse(beams.stated[0])
        sky_k, self._sky_slopes = physics.sky_and_slopes(target_k, cmb_k, sky)
        in_regions_k = beams.to_regions @ sky_k.sum(axis=0)
        self._seen_k = dict(zip(beams.error_names, in_regions_k @ beams.errors, strict=True))
        self._seen_k["stated"] = sky_k[0] @ beams.stated[0] + sky_k[1] @ beams.stated[1]
        self.model_k = physics.recorded_k(self._seen_k, receiver)
        self.unit_k = self._unit_k(self._seen_k, receiver)

    def _unit_k(self, seen_k: Values, receiver: Values) -> Floats:
        return np.hypot(seen_k["stated"] * np.exp(receiver["ln_data"]), self.tile.noise_k)

    @property
    def residual(self) -> Floats:
        """What exceeds the noise is mostly an error of the spectrum, and so is taken as a logarithm."""
        fraction = (self.tile.data_k - self.model_k) / self.unit_k
        limit = _LINEAR_SIGMAS * self.tile.noise_k / self.unit_k
        excess = fraction - fraction.clip(-limit, limit)
        return fraction - excess + np.log1p(excess.clip(-0.5)) + 2 * (excess + 0.5).clip(max=0)

    def _slopes_at(self, seen_k: Values, receiver: Values) -> tuple[Values, Values]:
        """In what the beams see, and in the receiver's slots."""
        per_step = 1 / (_COMPLEX_STEP * self._unit_k(seen_k, receiver))

        def nudged(values: Values, name: str) -> Values:
            return values | {name: values[name] + 1j * _COMPLEX_STEP}  # type: ignore[return-value]

        by_seen = {name: physics.recorded_k(nudged(seen_k, name), receiver).imag * per_step for name in seen_k}
        by_slot = {name: physics.recorded_k(seen_k, nudged(receiver, name)).imag * per_step for name in self._fitted}
        return by_seen, by_slot

    @cached_property
    def _slopes(self) -> tuple[Values, Values]:
        return self._slopes_at(self._seen_k, self._receiver)

    @cached_property
    def _by_region(self) -> Floats:
        return self._through_errors(self._slopes[0])

    def _through_errors(self, by_seen: Values) -> Floats:
        """The sum of the errors' beams with these weights, of shape (region, datum)."""
        beams = self.tile.beams
        weights = np.reshape([by_seen[name] for name in beams.error_names], (-1, len(self.model_k)))
        return np.einsum("eri,ei->ri", beams.errors, weights)

    def _in_regions(self, slot: str, changes: Matrix) -> Matrix:
        """From changes of a slot in each patch to those of the regions' means."""
        to_regions = self.tile.beams.to_regions.copy()
        to_regions.data *= self._sky_slopes[slot].sum(axis=0)[to_regions.indices]
        return to_regions @ changes

    def receiver_slope(self, slot: str) -> Floats:
        return self._slopes[1][slot]

    @property
    def _true_beams(self) -> Sequence[Matrix]:
        """Of shape (patch, datum), for each part of the sky. A narrow beam's stay sparse, and so lack its errors."""
        beams = self.tile.beams
        if self._is_narrow or not beams.error_names:
            return beams.stated
        of_errors = beams.to_regions.T @ (self._by_region / self._slopes[0]["stated"])
        return [part + of_errors for part in beams.stated]

    def node_slopes(self, nodes: Nodes) -> Values:
        """For each slot, with shape (node, datum)."""
        structured_beam, uniform_beam = self._true_beams
        slopes: Values = {}
        for slot, own in nodes.items():
            structured, uniform = self._sky_slopes[slot]
            seen = _scaled_rows(own, uniform).T @ uniform_beam
            if slot in physics.FACTOR_SLOTS:
                seen += _scaled_rows(own, structured).T @ structured_beam
            slopes[slot] = _dense(seen) * self._slopes[0]["stated"]
            if self._is_narrow and self.tile.beams.error_names:
                slopes[slot] += self._in_regions(slot, own).T @ self._by_region
        return slopes

    def _moves(self, nodes: Nodes, sky: Values) -> tuple[Floats, Values]:
        """What each datum's move does to the regions' means; and for each slot, the weighted sum of the moves."""
        beams = self.tile.beams
        weights = self._true_beams[0] * self._slopes[0]["stated"]  # the other part's differs too little to matter
        in_regions = np.zeros(beams.errors.shape[1:])
        sums = {}
        for slot, values in sky.items():
            moves_sky = beams.error_names and slot not in physics.CALIBRATION_SLOTS
            if self._is_narrow:  # with no matrix of all the patches by a survey's many data
                weighted = sparse.csr_array(weights) @ values.T + beams.to_regions.T @ (self._by_region @ values.T)
                sums[slot] = (nodes[slot] * weighted).sum(axis=1)
                in_regions += self._in_regions(slot, nodes[slot]) @ values if moves_sky else 0.0
            else:
                in_patches = nodes[slot] @ values
                sums[slot] = np.einsum("pi,pi->p", weights, in_patches)
                in_regions += self._in_regions(slot, in_patches) if moves_sky else 0.0
        return in_regions, sums

    def curvature(self, nodes: Nodes, sky: Values, receiver: Values, change: Floats) -> tuple[Values, Values]:
        """Each datum moves in a direction of its own: by these values (node, datum) and the receiver's slots.

        `change` is what that does to the datum. Returns the changes of the gradients: in the sky's slots, summed over
        the data, and in the receiver's.

        A move of the calibration changes the target, and leaves the sky as it is: a zone of high gain looks bright.
        To hold the target instead would flatten the slope of the references against it, and bias the offset low.
        """
        beams = self.tile.beams
        by_seen, by_slot = self._slopes
        in_regions, sums = self._moves(nodes, sky)
        seen = dict(zip(beams.error_names, np.einsum("eri,ri->ei", beams.errors, in_regions), strict=True))
        explained = sum(by_seen[name] * seen[name] for name in seen) + sum(by_slot[n] * receiver[n] for n in receiver)
        seen["stated"] = (change - explained) / by_seen["stated"]

        def moved(values: Values, steps: Values) -> Values:
            return values | {name: values[name] + _CURVATURE_STEP * step for name, step in steps.items()}

        after = self._slopes_at(moved(self._seen_k, seen), moved(self._receiver, receiver))
        of_seen, of_receiver = map(_rates, self._slopes, after)
        of_errors = self._through_errors(of_seen).sum(axis=1) @ beams.to_regions
        of_beam = np.array([part @ of_seen["stated"] + of_errors for part in beams.stated])
        bent = self._bent_slopes(sums)
        return {slot: (of_beam * self._sky_slopes[slot] + bent[slot]).sum(axis=0) for slot in sky}, of_receiver

    def _bent_slopes(self, sums: Values) -> Values:
        """The change of the sky's own slopes. It is linear in each datum's move, so their weighted sum will do."""
        moved = {slot: 1j * _COMPLEX_STEP * sums[slot] for slot in sums if slot not in physics.CALIBRATION_SLOTS}
        slots = self._sky | {slot: self._sky[slot] + step for slot, step in moved.items()}
        slopes = physics.sky_and_slopes(*self._target, slots)[1]
        bent = {slot: values.imag / _COMPLEX_STEP for slot, values in slopes.items()}
        ln_gain = sums.get("ln_gain", 0.0) + sums.get("gain_excess", 0.0) / (1 + self._sky["gain_excess"])
        bent["offset_k"] -= self._sky_slopes["offset_k"] * ln_gain
        return bent
