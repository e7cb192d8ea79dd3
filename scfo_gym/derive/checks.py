"""Test a problem's start, gradients and bounds against its own measurements."""

from __future__ import annotations

import numpy as np

from ..arrays import checked_count
from ..problems.problem import Problem
from .attack import Attack
from .messages import shown
from .report import Finding, Report
from .subject import LENGTHS, Subject

REPEATS = 8  # of the start's measurement
CHORDS = 24  # along which gradients are tested; at least one for each input


def check(
    problem: Problem, *, seed: int = 0, samples: int = 200, simulator: bool = False
) -> Report:
    """Test a problem's start, gradients and bounds, and those of its family.

    This evaluates the plant over the whole box, infeasible parts included. It finds faults, and
    cannot prove that there is none.

    Args:
        problem: It must have ``simulator=True``, as all from ``from_function`` have.
        seed: Of the sampled points.
        samples: The points at which bounds are tested. Each takes several evaluations.
        simulator: Vouch that the plant is harmless anywhere, though the problem does not say so.

    Example:
        >>> from scfo_gym import Bounds, plants
        >>> problem = plants.load("Obstacles")
        >>> check(problem, samples=20).passed
        True
        >>> wrong = problem.with_bounds(Bounds(problem.bounds.lipschitz, [0.2, 0.2]))
        >>> check(wrong, samples=20).faults[0][:42]
        'objective_curvature is wrong for objective'
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    rng = np.random.default_rng(checked_count("seed", seed, 0))
    samples = checked_count("samples", samples)
    if not (problem.simulator or simulator):
        raise ValueError(
            f"check evaluates the plant over the whole box, infeasible parts included, and "
            f"{problem.name} may be a real plant. If it is a simulator or model, say so: "
            "simulator=True in its Problem or in check, or --simulator in the command"
        )
    subject = Subject(problem)
    findings = _start(subject)
    if problem.has_gradients:
        findings += _gradients(subject, rng)
    findings += Attack(subject, None, rng).run(samples)
    shared = None
    if (family := problem.family) is not None and family.bounds is not None:
        subject.bounds, shared = family.bounds, family.bounds.origin
        findings += Attack(subject, family, rng).run(samples)
    return Report(
        problem.name, problem.origin, shared, int(seed), subject.evaluations, tuple(findings)
    )


def _start(subject: Subject) -> list[Finding]:
    """Test that the start is feasible by more than the error, and that its values repeat."""
    problem, findings = subject.problem, []
    tables = np.array([subject.measure(problem.start) for _ in range(REPEATS)])
    values, allowed = tables[:, :, 0], 2 * subject.error(tables[0])
    subject.scatter = np.ptp(values, axis=0)
    for f, name in enumerate(problem.function_names):
        fault, mean, error = None, values[:, f].mean(), subject.bounds.value_error[f]
        if problem.has_gradients and subject.scatter[f] > allowed[f]:
            fault = (
                f"{name} differs by {subject.scatter[f]:.3g} between measurements of the start, "
                f"more than value_error[{f}] = {error:.3g} allows; raise that, or return no "
                "gradients and state the noise"
            )
        elif f and mean + error >= 0:
            fault = (
                f"the start is not strictly feasible: {name} is {mean:.6g} there, and must be "
                f"below zero by more than value_error[{f}] = {error:.3g}"
            )
        findings.append(
            Finding("start", f, name, False, fault, problem.start.tolist() if fault else None)
        )
    return findings


def _gradients(subject: Subject, rng: np.random.Generator) -> list[Finding]:
    """Compare the mean of the gradients at a chord's ends with the slope of the chord.

    For true gradients the difference falls with the length squared, down to the values' error.
    A fault is a difference that stays the same on the shortest chords that can show it.
    """
    problem, free = subject.problem, subject.free
    findings = [Finding("gradient", f, name) for f, name in enumerate(problem.function_names)]
    worst = np.zeros(len(findings))
    for i in np.resize(free, max(CHORDS, len(free)) if len(free) else 0).tolist():
        x, width = rng.random(len(subject.width)), subject.width[i]
        slopes, errors, measured = map(
            np.array, zip(*(subject.chord(x, i, h) for h in LENGTHS[1:]), strict=True)
        )
        gaps = measured - slopes
        size = np.maximum(np.abs(slopes), np.abs(measured))
        clear = np.abs(gaps) > errors + 1e-6 * size + subject.bounds.gradient_error[:, i] * width
        # On a shorter chord a true gap is still there, within that chord's larger error.
        stays = np.abs(gaps[:, None] - gaps) <= 0.25 * np.abs(gaps)[:, None] + errors
        later = np.tri(len(gaps), dtype=bool).T[:, :, None]
        wrong = (clear & (stays | ~later).all(axis=1))[:-1] & clear[1:]
        for f in np.flatnonzero(wrong.any(axis=0)).tolist():
            k, u = np.flatnonzero(wrong[:, f])[-1] + 1, subject.input(x)
            if (share := abs(gaps[k, f]) / problem.scales[f]) > worst[f]:
                item = f"jacobian[{f - 1}, {i}]" if f else f"gradient[{i}]"
                name = findings[f].function
                fault = (
                    f"{item} is wrong for {name}: at u = {shown(u)} it is "
                    f"{measured[k, f] / width:.6g}, but the values change at the rate "
                    f"{slopes[k, f] / width:.6g}"
                )
                worst[f] = share
                findings[f] = Finding("gradient", f, name, False, fault, u.tolist())
    return findings
