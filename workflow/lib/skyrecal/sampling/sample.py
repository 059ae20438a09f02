"""From a problem to its chains.

BLAS runs on one thread throughout, because its sums depend on how it splits them. Threads go to whole chains,
nodes and pointings instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from skyrecal.arrays import Arrays, Floats, prefixed, unprefixed
from skyrecal.data.problem import Problem
from skyrecal.model.model import Model
from skyrecal.sampling.chains import Stream, generator, run_chains
from skyrecal.sampling.collapsed import Collapsed
from skyrecal.sampling.gibbs.sampler import Gibbs, refuse_unknown_effects
from skyrecal.sampling.interface import Checkpoints, NoCheckpoints, Progress, SamplerOptions, no_progress
from skyrecal.sampling.kernels import Hamiltonian, Independence
from skyrecal.sampling.mode import Mode, search_mode
from skyrecal.sampling.nodes import Node, make_nodes
from skyrecal.sampling.posterior import Posterior
from skyrecal.sampling.tuning import choose_kernel

Statistics = dict[str, float | int | str | bool]


@dataclass(frozen=True)
class Chains:
    """The samplers' work, before any summary."""

    mode: Mode
    posterior: Posterior
    fluctuations: list[Floats]  # for each node: draws of the whitened amplitudes about their mean
    raw: Arrays  # with shape (chain, draw, ...)
    statistics: Statistics


@dataclass(frozen=True)
class _SetUp:
    """All that the chains start from."""

    mode: Mode
    kernel: Independence | Hamiltonian
    fluctuations: Callable[[], list[Floats]]

    def save(self, checkpoints: Checkpoints) -> None:
        posterior, kernel = self.kernel.posterior, self.kernel
        arrays = prefixed("mode.", self.mode.arrays()) | {"share": posterior.density.share}
        for number, node in enumerate(posterior.nodes):
            arrays |= prefixed(f"node{number}.", node.arrays())
        choices = len(posterior.nodes), posterior.exact, getattr(kernel, "steps", 0), kernel.repeats
        checkpoints.save("fluctuations", {str(number): own for number, own in enumerate(self.fluctuations())})
        checkpoints.save("set-up", arrays | {"choices": np.array(choices)})

    @classmethod
    def load(cls, model: Model, checkpoints: Checkpoints, remake: Callable[[Mode], list[Floats]]) -> "_SetUp | None":
        if not (arrays := checkpoints.load("set-up")):
            return None
        mode, (count, exact, steps, repeats) = (
            Mode.from_arrays(model, unprefixed("mode.", arrays)),
            arrays["choices"].tolist(),
        )
        nodes = [Node.from_arrays(mode.local, unprefixed(f"node{number}.", arrays)) for number in range(count)]
        posterior = replace(Posterior.of(mode.local, nodes, arrays["share"]), exact=bool(exact))
        kernel = (
            Hamiltonian(posterior, steps, repeats) if steps else Independence(posterior, repeats, not mode.hopeless)
        )
        return cls(mode, kernel, lambda: list((checkpoints.load("fluctuations") or {}).values()) or remake(mode))


def _set_up(
    model: Model, options: SamplerOptions, threads: int, checkpoints: Checkpoints, progress: Progress
) -> _SetUp:
    # Terms that change the recalibrated map need about one fluctuation for each draw. For the others, fewer will do.
    count = int(np.clip(1.5 * options.chains * options.draws, 1024, 6144)) if model.has_target_fields else 1024

    def nodes_of(mode: Mode) -> tuple[list[Node], list[Floats]]:
        return make_nodes(mode, options.seed, count, threads, progress, central=options.maximum_only)

    if saved := _SetUp.load(model, checkpoints, lambda mode: nodes_of(mode)[1]):
        return saved
    mode = search_mode(model, checkpoints, progress)
    share, (nodes, fluctuations) = mode.density.share, nodes_of(mode)
    posterior = Posterior.of(mode.local, nodes, share)
    if options.maximum_only or options.method == "gibbs":
        return _SetUp(mode, Independence(posterior), lambda: fluctuations)
    kernel = choose_kernel(posterior, generator(options.seed, Stream.SET_UP), hopeless=mode.hopeless)
    set_up = _SetUp(mode, kernel, lambda: fluctuations)
    set_up.save(checkpoints)
    return set_up


def sample(
    problem: Problem,
    options: SamplerOptions,
    *,
    chains: list[int] | None = None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Chains:
    """Finds the mode, sets the sampler up and runs the chains, or resumes from the checkpoints."""
    checkpoints, progress = checkpoints or NoCheckpoints(), progress or no_progress
    running = chains or list(range(options.chains)), threads, checkpoints, progress
    statistics: Statistics = {"method": options.method}
    with threadpool_limits(1):
        model = Model(problem, threads)
        if options.method == "gibbs":
            refuse_unknown_effects(model)
        set_up = _set_up(model, options, threads, checkpoints, progress)
        mode, kernel, posterior = set_up.mode, set_up.kernel, set_up.kernel.posterior
        gaussian = posterior.nodes[0].gaussian
        if options.method == "gibbs" and options.maximum_only:
            raw = {name: values[None, None] for name, values in Gibbs(mode, gaussian, options).maximum().items()}
        elif options.maximum_only:
            values = mode.local.mean.coordinates.point(gaussian.mean[None]).values
            raw = {"values": values[None], "cell_noise_k": mode.density.best_cell_noise_k(gaussian.mean)[None, None]}
        elif options.method == "gibbs":
            raw = run_chains(Gibbs(mode, gaussian, options), options.seed, options.draws, *running)
            statistics["mean_iterations"] = float(raw["iterations"].mean())
        else:
            sampler = Collapsed(kernel, options.draws)
            raw = sampler.by_walker(run_chains(sampler, options.seed, sampler.length, *running))
            statistics |= {
                "kernel": kernel.name,
                "steps_per_draw": kernel.repeats * getattr(kernel, "steps", 1),
                "walkers": sampler.walkers,
                "acceptance": float(raw["acceptance"].mean()),
                "variance_correction": posterior.exact,
                "nodes": len(posterior.nodes),
                "effective_nodes": posterior.effective_nodes,
                "tempering": posterior.tempering,
            }
        raw.setdefault("node", np.zeros(raw["values"].shape[:2], dtype=int))
        return Chains(mode, posterior, set_up.fluctuations(), raw, statistics)
