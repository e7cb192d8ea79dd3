"""The examples in the pages on values, sheets and other tools do what they show."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["values-only.md", "ecosystem.md"])
def test_python_examples_pass_their_own_assertions(page):
    found = blocks(page, "python")
    assert found and all("assert" in code for code in found)
    for code in found:
        exec(code, {})


def test_suggest_prints_what_its_page_shows(files, command):
    def words(text):  # the model's numbers may change a little between releases
        return re.sub(r"[-+]?[\d.]*\d|─+|\bup\b", "", text).split()

    files.toml.write_text(blocks("suggest.md", "toml")[0], "utf-8")
    files.csv.write_text(blocks("suggest.md", "csv")[0], "utf-8")
    assert words(command("suggest").out) == words(blocks("suggest.md", "text")[0])
    exec(blocks("suggest.md", "python")[0], {})
