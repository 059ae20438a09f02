"""The forward model: the fields' amplitudes in, and the data out, in the blocks that `solve` takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints, consecutive
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.forward import physics
from skyrecal.forward.chain_rule import Nodes, TileModel
from skyrecal.forward.data_sets import DataSet
from skyrecal.forward.fields import DataField, Scatter, SkyField
from skyrecal.forward.places import Places
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.sky.pixels import labelled
from skyrecal.sky.spectra import cmb_k
from skyrecal.solve.noise import Block
from skyrecal.solve.priors import Priors


@dataclass(frozen=True)
class Group:
    """The references of one block: all the surveys, which share the terms of their pixels, or any other alone."""

    parts: dict[int, slice]  # of each one's data, by its number
    amplitudes: Ints
    columns: dict[str, slice]  # of each set of unknowns, among those amplitudes
    local_columns: list[sparse.csr_array]  # for each of the model's scatters

    @property
    def reference(self) -> Ints:
        """Of each datum."""
        return np.repeat(list(self.parts), [part.stop - part.start for part in self.parts.values()])


@dataclass(frozen=True)
class _Evaluated:
    model: TileModel
    rows: slice  # of the block
    spectra: list[float]  # of each of the sky's fields
    data_bases: list[tuple[DataField, Floats]]


class ForwardModel:
    def __init__(
        self,
        problem: Problem,
        places: Places,
        data_sets: Sequence[DataSet],
        fields: Sequence[SkyField | DataField],
        scatters: Sequence[Scatter],
    ) -> None:
        self.problem = problem
        self.places = places
        self.data_sets = data_sets
        self.sky_fields = [field for field in fields if isinstance(field, SkyField) and field.unknowns.size]
        self.unseen_fields = [field for field in fields if isinstance(field, SkyField) and not field.unknowns.size]
        self.data_fields = [field for field in fields if isinstance(field, DataField)]
        self.scatters = scatters
        used: list[SkyField | DataField] = [*self.sky_fields, *self.data_fields]
        self.unknowns = {field.unknowns.name: field.unknowns for field in used}
        listed = self.unknowns.values()
        self.priors = Priors(
            [own.prior for own in listed], [own.size for own in listed], [own.prior for own in scatters]
        )
        self.part = dict(zip(self.unknowns, self.priors.parts, strict=True))
        self.data_bases = {field: field.basis(data_sets[field.reference].samples) for field in self.data_fields}
        self._nodes, self._node_parts = self._sky_nodes()

        surveys = [number for number, data_set in enumerate(data_sets) if data_set.survey_pixel is not None]
        others = [[number] for number in range(len(data_sets)) if number not in surveys]
        self.groups = [self._group(numbers) for numbers in (*others, surveys) if numbers]
        has_tails = np.array([own.reference.outliers or own.survey_pixel is not None for own in data_sets])
        self.outlier_groups: Sequence[Ints] = [
            np.where(has_tails[own.reference], own.reference, -1) for own in self.groups
        ]

    def _sky_nodes(self) -> tuple[Nodes, list[slice]]:
        """Also where each field's nodes lie among those of its slot. Fields with one `to_places` share them."""
        patches = self.places.patches
        nodes = {}
        parts = {}
        for slot in dict.fromkeys(field.slot for field in self.sky_fields):
            distinct = {id(field.to_places): field.to_places for field in self.sky_fields if field.slot == slot}
            mean = patches.mean_by_brightness if slot in physics.FACTOR_SLOTS else patches.mean_by_area
            nodes[slot] = sparse.csr_array(mean @ sparse.hstack(list(distinct.values())))
            parts[slot] = dict(zip(distinct, consecutive([own.shape[1] for own in distinct.values()]), strict=True))
        return nodes, [parts[field.slot][id(field.to_places)] for field in self.sky_fields]

    @cached_property
    def _alike(self) -> list[tuple[SkyField, slice, list[int]]]:
        """The sets of fields that differ only in their spectra: the one with most modes, its nodes, and all."""
        sets: dict[tuple[str, int, int], list[int]] = {}
        for number, field in enumerate(self.sky_fields):
            sets.setdefault((field.slot, id(field.to_places), id(field.modes)), []).append(number)
        largest = [max(own, key=lambda number: self.sky_fields[number].unknowns.size) for own in sets.values()]
        return [
            (self.sky_fields[one], self._node_parts[one], own) for one, own in zip(largest, sets.values(), strict=True)
        ]

    def _present(self, spectra: Sequence[float]) -> list[tuple[SkyField, slice, list[int]]]:
        """Those sets that are not zero at this frequency."""
        return [own for own in self._alike if any(spectra[number] for number in own[2])]

    def _group(self, numbers: list[int]) -> Group:
        sizes = [len(self.data_sets[number].data_k) for number in numbers]
        parts = dict(zip(numbers, consecutive(sizes), strict=True))
        seen_names = {field.unknowns.name for field in self.sky_fields}
        seen_names |= {field.unknowns.name for field in self.data_fields if field.reference in parts}
        names = [name for name in self.unknowns if name in seen_names]
        columns = dict(zip(names, consecutive([self.unknowns[name].size for name in names]), strict=True))
        amplitudes = np.r_[tuple(self.part[name] for name in names)].astype(int)
        if sum(sizes) * len(amplitudes) > MAX_MATRIX_ENTRIES:
            name = self.data_sets[numbers[0]].reference.name
            raise InputError(f"references: {name} has {sum(sizes):,} data, too many for its errors. Average them")
        return Group(parts, amplitudes, columns, [self._local_columns(scatter, parts) for scatter in self.scatters])

    def _local_columns(self, scatter: Scatter, parts: dict[int, slice]) -> sparse.csr_array:
        labels = np.full(max(part.stop for part in parts.values()), -1)
        sizes = np.zeros(len(labels))
        for number in parts.keys() & scatter.sizes.keys():
            part = parts[number]
            sizes[part] = scatter.sizes[number]
            pixel = self.data_sets[number].survey_pixel
            labels[part] = pixel if scatter.by_pixel and pixel is not None else np.arange(part.stop - part.start)
            if scatter.of_pixel is not None:
                labels[part] = scatter.of_pixel[pixel]
        columns = labelled(labels, sizes)
        if scatter.on_sky and columns.nnz:  # every pixel has an amplitude, even one that no survey covers
            columns.resize((len(labels), scatter.on_sky.unknowns.size))
        return columns

    def _on_patches(self, amplitudes: Floats) -> tuple[Floats, Floats]:
        """Whether each of the sky's fields is in each slot; and its values without its spectrum (field, patch)."""
        on_patches = np.empty((len(self.sky_fields), len(self.places.patches.sky_k)))
        for row, field, nodes in zip(on_patches, self.sky_fields, self._node_parts, strict=True):
            values = np.zeros(self._nodes[field.slot].shape[1])
            values[nodes] = field.at_nodes(amplitudes[self.part[field.unknowns.name]])
            row[:] = self._nodes[field.slot] @ values
        return np.equal.outer(physics.SKY_SLOTS, [field.slot for field in self.sky_fields]), on_patches

    def _spectra(self, frequencies_mhz: Sequence[float]) -> Floats:
        """With shape (frequency, field)."""
        x = np.log(np.array(frequencies_mhz) / self.problem.target.frequency_mhz)
        return np.column_stack([field.spectrum(x) for field in self.sky_fields])

    def _add_sky_columns(
        self, jacobian: Floats, columns: dict[str, slice], slopes: dict[str, Floats], spectra: Sequence[float]
    ) -> None:
        """From each slot's slopes (node, row)."""
        for field, nodes, numbers in self._present(spectra):
            by_mode = field.by_mode(slopes[field.slot][nodes].T)
            for number in numbers:
                unknowns = self.sky_fields[number].unknowns
                jacobian[:, columns[unknowns.name]] += spectra[number] * by_mode[:, : unknowns.size]

    def sky_jacobian(self, amplitudes: Floats, beams: Floats, frequency_mhz: float) -> Floats:
        """Of the logarithm of the sky itself, in beams of shape (beam, patch)."""
        by_slot, on_patches = self._on_patches(amplitudes)
        (spectra,) = self._spectra([frequency_mhz])
        slots = dict(zip(physics.SKY_SLOTS, (by_slot * spectra) @ on_patches, strict=True))
        sky_k, slopes = physics.sky_and_slopes(self.places.patches.target_k, self.places.cmb_k, slots)
        weights = beams.T / (beams @ sky_k.sum(axis=0))
        by_node = {slot: own.T @ (weights * slopes[slot].sum(axis=0)[:, None]) for slot, own in self._nodes.items()}
        jacobian = np.zeros((len(beams), len(amplitudes)))
        self._add_sky_columns(jacobian, self.part, by_node, spectra.tolist())
        return jacobian

    def _evaluate(self, amplitudes: Floats) -> Iterator[list[_Evaluated]]:
        """The tiles of each group."""
        by_slot, on_patches = self._on_patches(amplitudes)
        for group in self.groups:
            yield [
                tile for number in group.parts for tile in self._tiles(group, number, amplitudes, by_slot, on_patches)
            ]

    def _tiles(
        self, group: Group, number: int, amplitudes: Floats, by_slot: Floats, on_patches: Floats
    ) -> Iterator[_Evaluated]:
        data_set = self.data_sets[number]
        frequency_mhz = data_set.samples.frequency_mhz
        fields = [field for field in self.data_fields if field.reference == number]
        receiver = {"frequency_mhz": frequency_mhz}
        receiver["monopole_k"] = cmb_k(frequency_mhz) * data_set.reference.includes_cmb
        for field in fields:
            values = self.data_bases[field] @ amplitudes[self.part[field.unknowns.name]]
            receiver[field.slot] = receiver.get(field.slot, 0.0) + values
        spectra = self._spectra([tile.frequency_mhz for tile in data_set.tiles])
        start = group.parts[number].start
        for tile, part, spectrum in zip(data_set.tiles, data_set.parts, spectra, strict=True):
            sky = dict(zip(physics.SKY_SLOTS, (by_slot * spectrum) @ on_patches, strict=True))
            own = tile.beams.known | {slot: values[part] for slot, values in receiver.items()}
            fitted = {field.slot for field in fields}
            model = TileModel(tile, self.places.patches.target_k, self.places.cmb_k, sky, own, fitted)
            bases = [(field, self.data_bases[field][part]) for field in fields]
            yield _Evaluated(model, slice(start + part.start, start + part.stop), spectrum.tolist(), bases)

    def residuals(self, amplitudes: Floats) -> list[Floats]:
        return [np.concatenate([tile.model.residual for tile in tiles]) for tiles in self._evaluate(amplitudes)]

    def model_k(self, amplitudes: Floats) -> list[Floats]:
        return [np.concatenate([tile.model.model_k for tile in tiles]) for tiles in self._evaluate(amplitudes)]

    def blocks(self, amplitudes: Floats) -> Iterator[Block]:
        for group, tiles in zip(self.groups, self._evaluate(amplitudes), strict=True):
            if any(self.data_sets[number].is_rough_survey for number in group.parts):
                yield self._survey_block(group, tiles, amplitudes)
            else:
                yield self._block(group, tiles)

    def _survey_block(self, group: Group, tiles: list[_Evaluated], amplitudes: Floats) -> Block:
        """Its residuals are exact, but its Jacobian is that of the mean spectrum and the bright sources alone.

        Real surveys have many errors that no model knows. With fitted fields in the Jacobian, those errors would seem
        to measure the products of effects, which in truth only the priors hold.
        """
        plain = self.priors.mean.copy()
        for field in self.sky_fields:
            if field.slot == "ln_mean" or field.unknowns.key == "spectrum.bright_sources":
                plain[self.part[field.unknowns.name]] = amplitudes[self.part[field.unknowns.name]]
        on_patches = self._on_patches(plain)
        block = self._block(
            group, [own for number in group.parts for own in self._tiles(group, number, plain, *on_patches)]
        )
        residual = np.concatenate([tile.model.residual for tile in tiles])
        unit_k = np.concatenate([tile.model.unit_k for tile in tiles])
        return replace(block, residual=residual, unit=unit_k, curvature_along=None)

    def linearise(self, amplitudes: Floats) -> list[Block]:
        return list(self.blocks(amplitudes))

    def mean_square(self, fields: Sequence[DataField]) -> Floats:
        """Of the sum of some fields over their reference's data, as a quadratic form in their amplitudes."""
        basis = np.hstack([self.data_bases[field] for field in fields])
        return basis.T @ basis / len(basis)

    def _block(self, group: Group, tiles: list[_Evaluated]) -> Block:
        jacobian = np.zeros((tiles[-1].rows.stop, len(group.amplitudes)))
        for tile in tiles:
            self._add_sky_columns(jacobian[tile.rows], group.columns, tile.model.node_slopes(self._nodes), tile.spectra)
            for data_field, patterns in tile.data_bases:
                slope = tile.model.receiver_slope(data_field.slot)
                jacobian[tile.rows, group.columns[data_field.unknowns.name]] += slope[:, None] * patterns
        unit_k = np.concatenate([tile.model.unit_k for tile in tiles])
        model_k = np.concatenate([tile.model.model_k for tile in tiles])
        units = {"kelvin": 1 / unit_k, "model": model_k / unit_k, "sky": np.ones(len(unit_k))}
        local_columns = [
            columns * units[scatter.unit][:, None]
            for scatter, columns in zip(self.scatters, group.local_columns, strict=True)
        ]
        return Block(
            amplitudes=group.amplitudes,
            jacobian=jacobian,
            residual=np.concatenate([tile.model.residual for tile in tiles]),
            unit=unit_k,
            local_columns=sparse.hstack([own for own in local_columns if own.shape[1]], format="csr"),
            local_prior=np.repeat(np.arange(len(self.scatters)), [own.shape[1] for own in local_columns]),
            extra_variance=np.zeros(len(unit_k)),
            curvature_along=partial(self._curvature, group, tiles, jacobian),
        )

    def _on_nodes(self, amplitudes: Floats, columns: dict[str, slice], spectra: Sequence[float]) -> dict[str, Floats]:
        """The transpose of `_add_sky_columns`: from amplitudes (row, amplitude) to each slot's values (node, row)."""
        sky = {slot: np.zeros((nodes.shape[1], len(amplitudes))) for slot, nodes in self._nodes.items()}
        for field, nodes, numbers in self._present(spectra):
            summed = np.zeros((len(amplitudes), field.unknowns.size))
            for number in numbers:
                unknowns = self.sky_fields[number].unknowns
                summed[:, : unknowns.size] += spectra[number] * amplitudes[:, columns[unknowns.name]]
            sky[field.slot][nodes] += field.at_nodes(summed).T
        return sky

    def _curvature(self, group: Group, tiles: list[_Evaluated], jacobian: Floats, directions: Floats) -> Floats:
        total = np.zeros(len(group.amplitudes))
        moves_data = np.ones(len(total))
        for field in self.sky_fields:
            moves_data[group.columns[field.unknowns.name]] = field.slot not in physics.CALIBRATION_SLOTS
        changes = np.einsum("ij,ij,j->i", jacobian, directions, moves_data)
        of_fields = np.zeros((len(self.sky_fields), len(self.places.patches.sky_k)))
        for tile in tiles:
            own = directions[tile.rows]
            sky = self._on_nodes(own, group.columns, tile.spectra)
            receiver: dict[str, Floats] = {}
            for data_field, patterns in tile.data_bases:
                values = np.einsum("ij,ij->i", patterns, own[:, group.columns[data_field.unknowns.name]])
                receiver[data_field.slot] = receiver.get(data_field.slot, 0.0) + values

            of_sky, of_receiver = tile.model.curvature(self._nodes, sky, receiver, changes[tile.rows])
            of_fields += [
                spectrum * of_sky[field.slot] for field, spectrum in zip(self.sky_fields, tile.spectra, strict=True)
            ]
            for data_field, patterns in tile.data_bases:
                total[group.columns[data_field.unknowns.name]] += of_receiver[data_field.slot] @ patterns
        for field, nodes, values in zip(self.sky_fields, self._node_parts, of_fields, strict=True):
            total[group.columns[field.unknowns.name]] += field.by_mode((values @ self._nodes[field.slot])[nodes])
        return total
