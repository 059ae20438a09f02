"""The sky's fields in a fit's joint draws, as they enter a sky that is linear about the best fit's factor."""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy import sparse

from skyrecal.arrays import Arrays, Floats
from skyrecal.effects.signal import Component
from skyrecal.effects.sky_fields import SkyEffect, SkyField
from skyrecal.model.local_model import LocalModel


@dataclass(frozen=True)
class SkyLayer:
    """The sky gains template_k * the field at `values` * the component's spectrum * the best fit's factor."""

    to_pixels: sparse.csr_array  # from the field's nodes
    field: SkyField
    component: Component
    template_k: Floats  # one array for all the layers that have the same
    values: Floats  # (draw, node)


def sky_layers(local: LocalModel, fields: Arrays) -> Iterator[SkyLayer]:
    calibrated: dict[int, Floats] = {}
    calibration = local.fitted_sky.calibration(local.model.inputs) if local.mean.is_linear else 1.0
    sky_k = local.fitted_sky.sky_k
    for effect in (effect for effect in local.model.effects if isinstance(effect, SkyEffect)):
        for field in effect.fields(local.best.group_of_zone):
            for component in field.components:
                template_k = component.map_k
                values = fields[field.name]
                if effect.multiplies(field):
                    template_k = calibrated.setdefault(id(template_k), template_k * calibration)
                    values = values - (local.best.refined_sky or local.sky_at_origin)[field.name]
                yield SkyLayer(effect.matrix(field.grid, sky_k), field, component, template_k, values)
