"""What goes into the samplers beside the model."""

from dataclasses import dataclass
from typing import Literal, Protocol

from skyrecal.arrays import Arrays


@dataclass(frozen=True)
class SamplerOptions:
    method: Literal["collapsed", "gibbs"] = "collapsed"
    chains: int = 4
    draws: int = 1000  # per chain
    seed: int = 1
    maximum_only: bool = False  # give the maximum a posteriori solution as one chain of one draw
    record_pixels: tuple[int, ...] = ()  # RING pixels whose draws are kept, as "sky_k"
    warmup: int = 100  # iterations that "gibbs" discards from each chain
    precondition: bool = True  # for the conjugate gradients of "gibbs"


class Checkpoints(Protocol):
    """Named sets of arrays that outlive a kill. May be called from several threads, for different names."""

    def load(self, name: str) -> Arrays | None: ...

    def save(self, name: str, arrays: Arrays) -> None: ...


class Progress(Protocol):
    def __call__(self, stage: str, done: int, total: int) -> None: ...


class NoCheckpoints:
    def load(self, name: str) -> Arrays | None:
        return None

    def save(self, name: str, arrays: Arrays) -> None:
        pass


def no_progress(stage: str, done: int, total: int) -> None:
    pass
