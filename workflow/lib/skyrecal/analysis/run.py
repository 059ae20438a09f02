"""One fit, from an analysis file to a folder of results."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from skyrecal.analysis.corrected import entries, originals, write_corrected
from skyrecal.analysis.folder import Writer, checkpoint_folder, claimed, writing
from skyrecal.analysis.load import Analysis, load_analysis
from skyrecal.analysis.outputs import output_names, write_outputs
from skyrecal.analysis.ownership import STATE
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.provenance import checkpoint_origin, provenance
from skyrecal.analysis.summary import Summary
from skyrecal.checks.verdicts import refusing_divergence
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.inference.infer import infer
from skyrecal.inference.night import add_to_sky
from skyrecal.inference.result import Draws, Result
from skyrecal.io.checkpoints import CheckpointFolder
from skyrecal.paper.sample import sample
from skyrecal.parallel import capped_libraries, thread_count

# The figures are not imported here, so that the workflow does not fit again when one of them is edited.
Plot = Callable[[Path, Problem, Draws, Summary], None]


def run_fit(
    analysis_file: Path, out: Path, *, threads: int | None = None, plot: Plot | None = None, progress: bool = False
) -> Summary:
    threads = thread_count(threads)
    with capped_libraries(threads), refusing_divergence(analysis_file):
        analysis = load_analysis(analysis_file)
        problem = analysis.problem
        record = provenance(analysis, out)
        names = [*output_names(problem), *(entry.name for entry in entries(analysis.spec))]
        if plot:
            names.append("plots/night.png" if problem.start else "plots/gain.png")
        with writing(out, "fit", record["fit_id"], names=names, inputs=analysis.inputs, progress=progress) as writer:
            result: Draws
            if problem.start:
                result = add_to_sky(problem, analysis.options, threads, writer.progress)
            else:
                result = _recalibrate(analysis, out, writer, threads)
            summary = write_outputs(writer, analysis, result, record)
            if plot:
                plot(writer.folder / "plots", problem, result, summary)
    return summary


def _recalibrate(analysis: Analysis, out: Path, writer: Writer, threads: int) -> Result:
    checkpoints = CheckpointFolder(checkpoint_folder(out), checkpoint_origin(analysis))
    with originals(analysis, out / STATE) as maps:
        result = infer(
            analysis.problem, analysis.options, threads=threads, checkpoints=checkpoints, progress=writer.progress
        )
        write_corrected(writer, analysis, result, maps)
    return replace(result, findings=replace(result.findings, notes=(*result.findings.notes, *checkpoints.messages)))


def run_one_chain(
    analysis_file: Path, out: Path, chain: int, *, threads: int | None = None, progress: bool = False
) -> None:
    """Run one chain into the folder's checkpoints, beside any others, for a later `run_fit` to collect."""
    threads = thread_count(threads)
    with capped_libraries(threads):
        analysis = load_analysis(analysis_file)
        problem, options = analysis.problem, analysis.options
        if options.method != "gibbs":
            raise InputError("--chain: is only for `sampler: {method: gibbs}`. Run any other fit without it.")
        if not 0 <= chain < (chains := options.chains):
            raise InputError(f"--chain: must be 0 to {chains - 1}, as sampler.chains is {chains}, not {chain}.")
        with claimed(out, shared=True), progress_display(progress) as display, threadpool_limits(1):
            checkpoints = CheckpointFolder(checkpoint_folder(out), checkpoint_origin(analysis))
            sample(problem, Observations(problem, threads), options, [chain], threads, checkpoints, display)
