"""``scfo-gym curves``: learning curves with and without the shield, as a picture and a table."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from scfo_gym.files import write_atomically

from ..curves import RUNS, TRAINED, Curves, draw_curves, interval
from ..curves import curves as measure
from ..text import number, to_csv
from ..tuning import HORIZON, STEPS
from .options import PLANT_HELP, SHIELD_OPTIONS, Horizon, with_environment
from .output import note, print_table, progress_bar, say, stdout_kept_clean

HEADER = ["plant", "agent", "seed", "steps", "return", "violations"]


@with_environment
def curves(
    plants: Annotated[list[str], typer.Argument(help=PLANT_HELP, show_default=False)],
    seeds: Annotated[int, typer.Option(min=1, help="The trainings of each agent.")] = 5,
    steps: Annotated[int, typer.Option(min=25, help="The experiments in each.")] = STEPS["ppo"],
    horizon: Horizon = HORIZON,
    out: Annotated[Path, typer.Option(help="The folder for the picture and table.")] = Path("out"),
    *,
    options: dict[str, Any],
) -> None:
    """Train shielded, penalised and Lagrangian agents, and draw their return and violations."""
    from ..pictures import save_figure

    if own := sorted(set(options) & {*SHIELD_OPTIONS, "shield", "violation_penalty"}):
        raise ValueError(f"each agent has its own shield and penalty; leave out {own[0]}")
    out.mkdir(parents=True, exist_ok=True)
    results: list[Curves] = []
    with stdout_kept_clean():
        for plant in plants:
            with progress_bar(plant, len(TRAINED) * seeds) as report:
                results.append(measure(plant, seeds, steps, horizon, report, **options))
            rows = [row for found in results for row in found.rows()]
            write_atomically(out / "curves.csv", to_csv([HEADER, *rows]))
    save_figure(draw_curves(results), out / "curves.png")
    note(f"Wrote {out / 'curves.png'} and {out / 'curves.csv'}")
    for found in results:
        cells = [
            [
                name,
                "{} [{}, {}]".format(*(number(x, 3) for x in interval(returns[:, -1]))),
                number(found.violations[name][:, -1].mean()),
            ]
            for name, returns in found.returns.items()
        ]
        cells += [[name, number(value, 3), str(n)] for name, (value, n) in found.lines.items()]
        print_table(["agent", "last return", "violations"], cells, found.plant)
        say("")
    say(f"All agents play the same {RUNS} episodes. Intervals are 95 %, over the trainings.")
    say("Violations are those of a whole training, or else of those episodes.")
