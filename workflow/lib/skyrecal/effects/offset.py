"""The target's offset: one in each zone."""

from dataclasses import replace

from skyrecal.arrays import Arrays
from skyrecal.effects.interface import OFFSET, Effect, Parameter
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable

_ZONE_OFFSET = Variable("zone_offset_k", "offset_zone")  # the zone's own, where a field adds to it


class OffsetZones(Effect):
    key, stage = "offset", "target"

    def is_on(self) -> bool:
        return self.problem.offset is not None

    def parameters(self) -> list[Parameter]:
        offset = self.problem.offset
        assert offset
        variable = _ZONE_OFFSET if offset.field_sigma_k else OFFSET
        return [Parameter("offset", variable, offset.zones.labels, 0.0, offset.prior_sigma_k, "offset.prior_sigma_k")]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        assert self.problem.offset
        offset_k = values[self.parameters()[0].variable.name][..., self.problem.offset.zones.index[signal.pixels]]
        return replace(signal, offset_k=signal.offset_k + offset_k)
