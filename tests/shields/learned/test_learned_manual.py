import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
@pytest.mark.parametrize("page", ["learned.md", "laboratory.md", "your-environment.md"])
def test_the_examples_run(page):
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    exec(example, {})
