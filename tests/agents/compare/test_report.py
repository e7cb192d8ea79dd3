import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from scfo_agents.cli import main
from scfo_agents.compare import charts
from scfo_gym.envs.rendering import INFEASIBLE

pytestmark = pytest.mark.usefixtures("inline")
NAME = '=1+"<script>a()</script>&amp; $x^$ 反应'


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.elements, self.words = [], []
        self.feed((folder / "report.html").read_text("utf-8"))
        self.text = " ".join(self.words)
        self.charts = {
            x["alt"].split(" on ")[0]: base64.b64decode(x["src"].split(",")[1]).decode()
            for tag, x in self.elements
            if tag == "img"
        }

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


def test_names_stay_text_and_the_page_stands_alone(small, write_plant, table, tmp_path):
    plant = write_plant(f"assert x < 0.6, {NAME!a}", name="a.py", names=[NAME, "b\x1b\ud800"])
    source = tmp_path / "plant/a.py"
    source.write_text(f"{source.read_text()}\nproblem.name = problem.objective_name = {NAME!a}\n")
    page = Page(small(plant, ["fixed:0.3,0", "fixed:0.8,0"], ["none", "auto"]).folder)
    assert NAME in page.words and f"final {NAME}" in page.words
    assert any(NAME in words and "(2 runs)" in words for words in page.words)  # the failure
    assert "given bounds" in page.words
    assert "script" not in {tag for tag, _ in page.elements}
    links = [x[key] for _, x in page.elements for key in ("src", "href") if key in x]
    assert all(link.startswith(("data:", "#")) for link in links)
    titles = ["Convergence", "Experiments to 1 %", "Summed gap", "Violations"]
    assert list(page.charts) == [*titles, "Correction by the shield", "Paths"]
    assert NAME in ElementTree.fromstring(page.charts["Paths"]).itertext()
    assert INFEASIBLE not in page.charts["Paths"]  # only a simulator is mapped
    for name in ("summary.csv", "runs.csv", "steps.csv"):
        assert {row["plant"] for row in table(name)} == {f"'{NAME}"}


def test_the_command_prints_what_the_report_shows(tmp_path, capsys):
    words = f"compare WilliamsOtto --agent random,fixed --seeds 6 --horizon 30 --out {tmp_path}"
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    lines = capsys.readouterr().out.splitlines()
    assert (stop.value.code, lines[0]) == (0, "WilliamsOtto (estimated bounds)")
    bare, shielded = (line.split() for line in lines[3:5])
    assert bare[:2] == ["random", "none"] and int(bare[2]) > 30
    assert shielded[:5] == ["random", "certified", "0", "-", "6/6"]
    page = Page(tmp_path)
    assert " ".join(bare) in page.text and " ".join(shielded) in page.text
    assert "They are not proved" in page.text
    assert INFEASIBLE in page.charts["Paths"]
    assert "opacity: 0.18" in page.charts["Convergence"]  # the bands


@pytest.mark.usefixtures("no_report")
def test_a_failure_gives_json_and_exit_code_1(write_plant, tmp_path, capsys):
    words = ["compare", write_plant("print('chatter')"), "--agent", "fixed:1,0", "--json"]
    with pytest.raises(SystemExit) as stop:
        main([*words, "--method", "none", "--method", "paper", "--out", str(tmp_path / "out")])
    printed = capsys.readouterr()
    assert stop.value.code == 1
    assert [row["failed"] for row in json.loads(printed.out)["summary"]] == [10, 0]
    assert "the pump tripped" in printed.err and "Traceback" not in printed.err


def test_ctrl_c_says_how_far_it_got(tmp_path, capsys, monkeypatch):
    def put(self, job, outcome):
        raise KeyboardInterrupt

    monkeypatch.setattr("scfo_agents.compare.store.Store.put", put)
    with pytest.raises(SystemExit) as stop:
        main(["compare", "Benoit", "--seeds", "1", "--horizon", "1", "--out", str(tmp_path)])
    assert stop.value.code == 130
    assert "stopped after 0 of 2 runs" in capsys.readouterr().err


def test_contradicted_bounds_are_called_out(small, write_plant, monkeypatch):
    monkeypatch.setattr(charts, "as_svg", lambda *_, **__: "")
    plant = write_plant("extra = 5 * ((x + 0.3) ** 2 + (y - 0.4) ** 2)")
    small(plant, "random", "auto")
    text = Page(small(plant, "random", "auto").folder).text  # from the store
    assert "no promise holds here" in text and "objective_curvature is contradicted" in text


def test_a_simulator_that_crashes_on_the_map_still_gets_its_report(small, write_plant):
    plant = write_plant("", simulator=True)  # it dies at the first corner
    page = Page(small(plant, "random", "auto").folder)
    assert "Paths" in page.charts and INFEASIBLE not in page.charts["Paths"]
