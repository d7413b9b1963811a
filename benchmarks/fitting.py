"""Fitting against line-solver's BuTools port, and reading a long file.

SOJOURN_TRACE names a file of arrival times, in its first column, to use in place of the synthetic trace.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sojourn as sj
from benchmarks.harness import Row, against, figure, in_units

TITLE = "Fitting and reading data"

_READ = """
import re, sys, time, sojourn
start = time.process_time()
data = sojourn.read_data(sys.argv[1], "ms")
print(len(data), time.process_time() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def trace_gaps() -> tuple[str, Any]:
    if path := os.environ.get("SOJOURN_TRACE"):
        return Path(path).name, np.diff(sj.read_data(path, 0).values)[:10_000]
    rng = np.random.default_rng(3)
    pace = sum(np.repeat(rng.normal(0, 0.35, 10_000 // span), span) for span in (4, 20, 100))
    return "a synthetic trace", (0.2 + rng.gamma(2, size=10_000)) * np.exp(pace)


def map_likelihood(D0: Any, D1: Any, gaps: Any) -> float:
    """For each gap, from the long-run phase, so that both fits are scored alike."""
    from scipy.linalg import expm

    process = sj.MAP(np.asarray(D0), np.asarray(D1))
    belief, total = process.phase_probabilities @ process.D1 / process.rate, 0.0
    for move in expm(gaps[:, None, None] * process.D0) @ process.D1:
        belief = belief @ move
        total += np.log(belief.sum())
        belief /= belief.sum()
    return float(total / len(gaps))


def likelihood_row(ours: float, theirs: float) -> Row:
    return Row("Its log-likelihood for each sample", f"{ours:.6f} against {theirs:.6f}", "≥", ours >= theirs)


def durations() -> Iterator[Row]:
    from line_solver.lib.thirdparty.butools.fitting.gfit import PHFromTrace

    samples, fits = np.random.default_rng(1).lognormal(size=100_000), {}
    yield against(
        "5 phases on 100,000 lognormal samples, against `PHFromTrace`",
        lambda: fits.update(ours=sj.fit_durations(samples, phases=5).to_dict()["log_likelihood"]),
        lambda: fits.update(theirs=PHFromTrace(samples, 5)[-1]),
        at_least=50,
    )
    yield likelihood_row(fits["ours"], fits["theirs"])
    yield in_units("The same with the size chosen", lambda: sj.fit_durations(samples).to_dict())


def arrivals() -> Iterator[Row]:
    from line_solver.lib.thirdparty.butools.fitting.spemfit import MAPFromTrace

    (name, gaps), fits = trace_gaps(), {}
    yield against(
        f"A 3-phase MAP on {len(gaps):,} gaps of {name}, against `MAPFromTrace`",
        lambda: fits.update(ours=sj.fit_arrivals(gaps=gaps, phases=3).to_dict()["fitted"].values()),
        lambda: fits.update(theirs=MAPFromTrace(gaps, 3)[:2]),
        at_least=50,
    )
    yield likelihood_row(map_likelihood(*fits["ours"], gaps), map_likelihood(*fits["theirs"], gaps))
    yield in_units(
        "The same with the size chosen, and tuned", lambda: fits.update(tuned=sj.fit_arrivals(gaps=gaps))
    )
    waits = fits["tuned"].waits
    for what, most, errors in (
        ("mean wait", 0.05, [wait.fitted_mean / wait.replayed_mean - 1 for wait in waits]),
        ("99th percentile", 0.15, [wait.fitted_p99 / wait.replayed_p99 - 1 for wait in waits]),
    ):
        measured = ", ".join(f"{error:+.1%}" for error in errors)
        case = f"Its {what} against the replay, at loads 0.3, 0.5 and 0.7"
        yield Row(case, measured, f"within {most:.0%}", max(map(abs, errors)) <= most)


def reading() -> Iterator[Row]:
    """Each file is read in a process of its own, whose peak memory Linux reports."""
    values = np.random.default_rng(1).lognormal(size=100_000)
    rows = "".join(f"{index},web,{value:.4f}\n" for index, value in enumerate(values))
    with tempfile.TemporaryDirectory() as folder:
        for copies in (10, 100):
            (path := Path(folder) / "log.csv").write_text("id,kind,ms\n" + rows * copies)
            count, taken, peak = map(
                float, subprocess.check_output([sys.executable, "-c", _READ, path]).split()
            )
            measured = f"{figure(taken)} s, {figure(peak / 1e3)} MB"
            yield Row(f"Reading {count:,.0f} rows of CSV", measured, "< 1 GB", peak < 1e6)


def run() -> Iterator[Row]:
    yield from durations()
    yield from arrivals()
    if sys.platform == "linux":
        yield from reading()
