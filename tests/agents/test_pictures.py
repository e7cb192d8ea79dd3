import numpy as np
import pytest

from scfo_agents import load_problem, run
from scfo_agents.pictures import draw_runs, save_figure


def test_each_run_has_its_path_with_its_violations_marked():
    problem = load_problem("Obstacles")
    runs = {str(x): run(problem, shield=x, horizon=12) for x in (False, True)}
    panels = draw_runs(problem, runs).subfigs[0].axes
    for axes, done in zip(panels, runs.values(), strict=True):
        marks = {line.get_label(): line.get_xydata() for line in axes.lines}
        assert np.array_equal(axes.lines[0].get_xydata(), done["input"])
        assert len(marks.get("violation", ())) == done.score()["violations"]
    assert runs["False"].score()["violations"] > 0


@pytest.mark.parametrize(
    ("plant", "ending", "mark"),
    [("SemiBatch", "svg", b"<svg"), ("RandomQuadratic:n_inputs=1,n_constraints=0", "PDF", b"%PDF")],
)
def test_any_size_of_plant_and_any_label_can_be_drawn(plant, ending, mark, tmp_path):
    problem, path = load_problem(plant), tmp_path / f"paths.{ending}"
    save_figure(draw_runs(problem, {r"$\bad{$": run(problem, horizon=3)}), path)
    assert mark in path.read_bytes()[:400]
