"""``scfo-gym report``: one page that stands alone, and says what ``suggest`` says."""

import base64
import re
from datetime import date
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from scfo_gym.campaigns import Sheet, advise, charts

NAME = "<script>a()</script>&amp; $x^$ 反应"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words, self.charts, self.links = set(), "", {}, []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.add(tag)
        self.links += [found[key] for key in ("src", "href") if key in found]
        if tag == "img":
            self.charts[found["alt"]] = base64.b64decode(found["src"].split(",")[1]).decode()

    def handle_data(self, data):
        self.words += f"{data} "


def report(files, command, *flags):
    assert command("report", *flags).code == 0
    return Page(files.csv.parent / "report.html")


def test_the_page_shows_the_campaign_and_names_stay_text(files, command):
    files.edit('"purity"', f'"{NAME}"')
    files.csv.write_text(
        f"temperature,feed,profit,pressure,{NAME},lot\n70,2,76.50,3.400,97.950,<b>\n"
        "70.8,2.09,78.79,<3.6,97.876,<i>\n71,2.1,failed,,,\n99,2,90,6.56,98.24,<b>\n",
        "utf-8",
    )
    assert "Run now" not in command("suggest").out  # since the lots are pooled
    before, advice = files.csv.read_bytes(), command("suggest", "--json").json
    page = report(files, command)
    assert advice["verdict"] in page.words and "assurance: given" in page.words
    assert re.search(rf"temperature °C {advice['input']['temperature']:g} ", page.words)
    assert all(line in page.words for line in advice["notes"] + advice["warnings"])
    assert [*page.charts] == [
        *("profit: the objective", "pressure: max 5.5", f"{NAME}: min 96"),
        *("temperature and feed", "temperature", "feed"),
    ]
    assert f"{NAME} (%)" in ElementTree.fromstring(page.charts[f"{NAME}: min 96"]).itertext()
    assert all(colour in page.charts["temperature and feed"] for colour in ("#d5ecdc", "#f3c9c4"))
    assert "script" not in page.tags and all(link.startswith("data:") for link in page.links)
    assert re.search(r"read past a limit 1 ", page.words) and files.csv.read_bytes() == before


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "safe on your word alone"),
        ("4,20,42 9.8,49,59.4", "heat is close to its max of 60"),
        ("0,0,70", "No input can be certified safe"),
        ("4,20,42 5,25,55", "no region here is to be relied on"),
    ],
)
def test_there_is_a_page_however_the_campaign_stands(dosing, files, command, rows, words):
    dosing(rows, *(("start = 4", "start = 0") if rows.startswith("0") else ()))
    page = report(files, command)
    assert words in page.words and "heat: max 60" in page.charts


def test_the_top_says_what_the_terminal_does(dosing, files, command):
    rows = "4,4,20,42 3,9,45.04,57 2,11,55,63 1,7,35,51"  # the newest first
    dosing(rows, "format = 1", 'format = 1\nname = "Line 2"', header="run,dose,output,heat")
    said, words = command("report").out, Page(files.csv.parent / "report.html").words
    top = words[: words.index("Next experiment")]
    assert "Line 2: highest output" in top and f"{date.today():%B %Y}" in top
    assert "Run now at: dose 9." in said and "dose 9 4 " in top
    assert "Gain over the start: 25.0 (24.8 to 25.3)" in said
    assert "Gain over the start 25.0 in output: 24.8 to 25.3" in top
    assert "heat 3.0 from its max of 60 (at least 2.7)" in said and "max 60 57.0 3.0 2.7" in top
    assert "past a limit: heat in row 4." in said and "in row 4. That reading is 63." in top
    left = re.search(r"Left to gain: (.*) \(", said)[1]
    assert left in top and float(left.split()[-1]) >= 5  # the best dose is 10
    chart = Page(files.csv.parent / "report.html").charts["dose"]
    texts = [x.strip() for x in ElementTree.fromstring(chart).itertext() if x.strip()]
    assert texts[texts.index("row of the sheet") - 2 :][:2] == ["5", "3"]


def test_a_report_never_replaces_the_user_s_files(files, command):
    before = files.csv.read_bytes()
    assert "must end in .html" in command("report", "--out", files.csv).err
    assert files.csv.read_bytes() == before


def test_the_maps_pass_through_the_next_experiment(files, monkeypatch):
    inputs = ", ".join(f'{{ name = "{x}", lower = 0, upper = 1, start = 0.2 }}' for x in "abc")
    files.toml.write_text(
        f'format = 1\nbounds = "learn"\ninput = [{inputs}]\n'
        'objective = { name = "cost", goal = "minimize", noise = 0 }\n'
    )
    files.csv.write_text("a,b,c,cost\n0.2,0.2,0.2,1\n0.25,0.2,0.2,0.9\n0.25,0.25,0.2,0.8\n")
    sheet, mapped = Sheet(files.csv, files.plant()), []
    advice = advise(sheet)
    predict = advice.run.optimizer.predict
    monkeypatch.setattr(
        advice.run.optimizer, "predict", lambda u, **read: mapped.append(u) or predict(u, **read)
    )
    charts.landscape(sheet.experiments, (0, 1), advice)
    assert advice.input[2] != advice.operating_point[2]
    assert mapped[0][:, 2] == pytest.approx(advice.input[2])
