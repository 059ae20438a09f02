"""What a fit says on the terminal when it ends."""

import math
import textwrap

from skyrecal.analysis.summary import Summary

_COSTLY_RATIO = 2.0
_MEAN_NAMES = {"gain": "mean gain", "offset_k": "offset"}
_REPORTED = {  # by variable: its words, what multiplies it, and its unit
    "reference_scale": ("scale", 1, ""),
    "zero_level_k": ("zero level", 1, " K"),
    "beam_stretch": ("beam wider by", 100, "%"),
    "beam_pointing_deg": ("pointing", 1, " deg"),
}


def describe_fit(summary: Summary) -> str:
    """The verdict, then the results in a few lines. The warnings are left to the caller, who sends them to stderr."""
    results = _night_results(summary) if "agreement" in summary else _target_results(summary)
    notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in summary["notes"]]
    return "\n".join([_verdict(summary), *_advice(summary), *results, *notes])


def _is_direct(summary: Summary) -> bool:
    return summary["sampler"].get("kernel") == "direct"


def _verdict(summary: Summary) -> str:
    if not summary["model_fits"]:
        return "DO NOT USE THESE RESULTS: the model does not fit the data."
    if not summary["settled"]:
        return "DO NOT USE THESE RESULTS: the search for the best fit did not settle."
    if summary["sampler"]["maximum_only"]:
        return "This is the best fit alone. The model fits, but there are no errors."
    if not summary["converged"]:
        reason = "there are too few draws" if _is_direct(summary) else "the chains have not converged"
        return f"DO NOT USE THESE ERRORS: {reason}."
    settled = "the fit settled" if _is_direct(summary) else "the chains converged"
    sentences = [f"Trusted: {settled} and the model fits." + " Read the warnings too." * bool(summary["warnings"])]
    for name in summary.get("mostly_prior", ()):
        sentences.append(f"The {_MEAN_NAMES[name]} is mostly its prior: these references hardly measure it.")
    costly = [own for own in summary["assumes"] if (own["error_ratio"] or 0) > _COSTLY_RATIO]
    if listed := ", ".join(f"{own['key']} (x{own['error_ratio']:.2g})" for own in costly):
        sentences.append(
            f"The errors assume that these effects are absent. At its usual size each would widen them: {listed}."
        )
    return "\n".join(textwrap.fill(sentence, 100) for sentence in sentences)


def _advice(summary: Summary) -> list[str]:
    """For a model that does not fit, the lines to add to the analysis file."""
    if summary["model_fits"]:
        return []
    zones = " The gain may need more zones." * ("n_zones" in summary)
    lines = [f"Check the units (of LST too), the site, the clock, frames, beams and `includes_cmb`.{zones}"]
    if summary["diagnosis"]:
        lines.append("If those are right, merge these lines into the analysis file, one cause at a time. Best first:")
    keys = {key for own in summary["diagnosis"][:3] for key in (own["key"], *own.get("together", ()))}
    for suspect in (own for own in summary["diagnosis"] if own["key"] in keys):
        block, _, key = suspect["key"].rpartition(".")
        line = f"{key}: {'true' if suspect['value'] is True else suspect['value']}"
        line = f"{block}: {{{line}}}" if block else line
        place = f"in the reference {', '.join(suspect['references'])}" if suspect["references"] else "at the top level"
        others = " and ".join(own for own in suspect.get("together", ()) if own != suspect["key"])
        gain = f"log evidence +{suspect['log_evidence_gain']:.0f}" + f", if added with {others}" * bool(others)
        lines.append(f"  {line:34}  # {place}; {gain}")
    return [*lines, ""]


def _target_results(summary: Summary) -> list[str]:
    average, sampler = summary["whole_map"], summary["sampler"]
    gain, offset, scale, zero = (_with_error(**average[name]) for name in ("gain", "offset_k", "scale", "zero_k"))
    rows = [
        ("Averaged over the map", ""),
        ("  observed = gain x true + offset", f"gain {gain}, offset {offset} K"),
        ("  corrected = scale x map + zero", f"scale {scale}, zero {zero} K"),
    ]
    if summary["n_zones"] > 1:
        low, high = (_number(value, ".4f") for value in summary["gain_range"])
        error = _number(summary["median_gain_sd"], ".2g")
        rows.append((f"Gains of {summary['n_zones']} zones", f"{low} to {high}, median error {error}"))
    for name, fit in summary["chi_square"].items():
        value, chance = _number(fit["chi_square"], ".1f"), _number(fit["p_value"], ".2g")
        rows.append((f"Chi-square of {name}", f"{value} for {fit['n_data']} data, p = {chance}"))
    if summary["log_evidence"] is not None and not summary["improper_priors"]:
        rows.append(("Log evidence", _with_error(summary["log_evidence"], summary["log_evidence_error"])))
    if _is_direct(summary) and not sampler["maximum_only"]:
        count = sampler["chains"] * sampler["draws"]
        rows.append(("Draws", f"{count}, all independent, in {summary['sampling_seconds']:.1f} s"))
    elif not sampler["maximum_only"]:
        label = "Chains" if summary["converged"] else "Chains (NOT CONVERGED)"
        mixing = f"worst ESS {_number(summary['min_ess'], '.0f')} and R-hat {_number(summary['max_r_hat'], '.3f')}"
        length = f"{sampler['chains']} x {sampler['draws']} draws in {summary['sampling_seconds']:.1f} s"
        rows.append((label, f"{mixing}, {length}"))
    width = max(len(label) for label, _ in rows)
    return [f"{label:{width}}  {text}".rstrip() for label, text in rows]


def instrument_errors(summary: Summary, name: str) -> list[str]:
    """A line for each that was fitted. An error that each channel has to itself is left to parameters.csv."""
    lines = []
    for variable, (words, factor, unit) in _REPORTED.items():
        for direction in ("", " north", " east"):
            if own := summary["effects"].get(variable, {}).get(name + direction):
                lines.append(f"{words}{direction} {_with_error(factor * own['mean'], factor * own['sd'])}{unit}")
    return lines


def _night_results(summary: Summary) -> list[str]:
    agreements = summary["agreement"]
    lines = ["Does each instrument agree with the sky?"]
    for name, own in agreements.items():
        level = _with_error(own["level"], own["level_sd"])
        answer = "yes" if own["agrees"] else "NO"
        lines.append(
            f"  {name}: {answer}. It reads {level} times the prediction; p = {own['p_value']:.2g} for its shape."
        )
    lines.append("What are its errors?")
    lines += [f"  {name}: {'; '.join(instrument_errors(summary, name)) or 'none were fitted'}." for name in agreements]
    lines.append("What was added?")
    for name in summary["added"]:
        before, after = (100 * agreements[name][key] for key in ("sky_sd_before", "sky_sd_after"))
        lines.append(f"  The error of the sky that {name} sees fell from {before:.2g}% to {after:.2g}%.")
    if summary["added"]:
        before, after = (_with_error(**summary[key]["scale"]) for key in ("whole_map_before", "whole_map"))
        lines.append(f"  The survey's mean scale went from {before} to {after}.")
    else:
        lines.append("  Nothing: the sky is as it was.")
    return lines


def _number(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def _with_error(mean: float | None, sd: float | None) -> str:
    """Rounded to two figures of the error."""
    if mean is None or not sd:
        return _number(mean, ".5g")
    decimals = max(0, 1 - math.floor(math.log10(sd)))
    return f"{mean:.{decimals}f} +/- {sd:.{decimals}f}"
