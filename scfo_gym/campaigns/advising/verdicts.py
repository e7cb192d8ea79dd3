"""What an optimizer finds, in the words of the plant file."""

from __future__ import annotations

from ...shields.core.contradictions import BROKE, Contradiction, Surprise
from ..describing.plant import Plant
from ..describing.quantities import Function
from ..reading.cells import shortest

CONTRADICTED = "contradicted"  # the status of any step that rests on ranges which results refute
ASSURANCES = {
    "given": "the promise holds if the slopes, curvatures and noise in the plant file are true",
    "learned": "safety is estimated from the experiments so far, and is not proved",
}
_PROVED = {
    "certified": "{within}, and no worse than the operating point",
    "probe": "{within}; it measures slopes, and may be worse than the operating point",
    "estimate": "{within}, and likely but not certain to improve",
    "converged": "no further gain can be shown, so stay at the operating point",
    "held": "no step can be shown safe and better now, so measure the operating point again",
    "retreat": "a step back to where the limits are safer",
    "best": "within every limit",
}
_LEARNED = {
    **_PROVED,
    "probe": "expected {within}; it teaches the model, and may be no better",
    "estimate": "expected {within}, and likely to improve",
    "held": "measure the operating point again",
    "best": "expected within every limit",
}
_ON_TRUST = {
    "retreat": "the safest guess; no input is known to be within every limit",
    "held": "the operating point again, which its readings cannot yet show to be safe",
    "converged": "stay at the operating point, which its readings cannot show to be safe",
}
_DOUBTFUL = "no input can be shown safe to stay at yet, and this is the least doubtful"


def verdict(
    plant: Plant,
    status: str,
    on_trust: bool,
    contradicted: bool,
    pooled: list[str],
    checks: int | None = None,
) -> str:
    """Return the one thing that is claimed of a suggestion, with all that it rests on."""
    if contradicted:
        back = "a step back to the operating point, but " if status == "retreat" else ""
        claim = "NOT TO BE RELIED ON" if plant.learns else "NOT CERTIFIED"
        return f"{back}{claim}, since the results contradict the plant file"
    if status == "start":
        return "your start, which is safe on your word alone"
    if status == "best" and on_trust:
        return _DOUBTFUL
    if status == "probe" and checks is not None:
        proviso = "; it is safe only if that reading was wrong" if on_trust else ""
        return f"a repeat of row {checks}, to check its reading{proviso}"
    if on_trust and plant.learns:
        return _ON_TRUST.get(status, "a short step, taken on trust since no estimate covers it yet")
    within = "within every limit or its leeway" if plant.soft else "within every limit"
    words = (_LEARNED if plant.learns else _PROVED)[status].format(within=within)
    provisos = ["your word that the start is safe holds"] if on_trust else []
    if pooled:
        provisos.append(f"{' and '.join(pooled)} {'make' if pooled[1:] else 'makes'} no difference")
    return f"{words}. That is so only if {' and '.join(provisos)}" if provisos else words


def its_limit(f: Function) -> str:
    return f"its {f.side} of {shortest(f.limit)}"


def reworded(finding: Contradiction, plant: Plant) -> str:
    """Put a finding about ``sign · (quantity − limit)`` in terms of the quantity."""
    f = plant.functions[plant.function_names.index(finding.function)]
    name = f.output.name
    if isinstance(finding, Surprise):
        read, end = f.reading(finding.found), f.reading(finding.allowed)
        if finding.what == BROKE:
            return f"{name} read {read:.6g}, past {its_limit(f)}, which was not foreseen"
        side = "most" if read > end else "least"
        return f"{name} read {read:.6g}, where at {side} {end:.6g} was expected"
    head = f"{' or '.join(finding.blames)} is contradicted for {name}:"
    if not (way := finding.way):
        return f"{head} {finding.what} {finding.found:.6g}, and not {finding.allowed:.6g}"
    found, allowed = (way * f.sign * x for x in (finding.found, finding.allowed))
    if found * allowed >= 0:
        expected = f"at {'most' if abs(found) > abs(allowed) else 'least'} {abs(allowed):.6g}"
    else:
        expected = f"only a {'rise' if allowed > 0 else 'fall'}, of at least {abs(allowed):.6g}"
    moved = "rose" if (found or allowed) > 0 else "fell"
    return (
        f"{head} it {moved} by {abs(found):.6g} from the operating point, after noise, where the "
        f"plant file allows {expected}"
    )
