import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "constants.py"


def test_each_constant_of_the_learned_shield_has_a_value_that_switches_it_off():
    script = runpy.run_path(str(SCRIPT))
    assert script["complaints"]() == []
    del script["VALUES"]["votes.RUN"]
    assert script["complaints"]() == ["votes.RUN is missing from the table"]
