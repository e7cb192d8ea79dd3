"""The manual: its tutorials do what they show, its site builds, and it leaves nothing out."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import scfo_agents
import scfo_gym
from scfo_gym import campaigns, plants

ROOT = Path(__file__).parents[2]
DOCS, SCRIPTS = ROOT / "docs", ROOT / "scripts" / "manual"


def read(page):
    return (ROOT / page).read_text("utf-8")


def outline(page):
    """Drop what another processor's rounding may change: numbers, a step's status, its verdict."""
    said = r"Experiment \d+ \(|At worst|Expect profit|Gain over|Left to gain|Readings past"
    page = re.sub(rf"^({said}).*\n", "", page, flags=re.M)
    page = re.sub(r"\b(passed|projected|filtered|converged|unknown)\b", "", page)
    return re.sub(r"[-+]?\d[\d.]*(e[-+]\d+)?|─+", "", page).split()


def follow(name, folder):
    page = read(f"docs/tutorials/{name}.md")
    followed, session = runpy.run_path(str(SCRIPTS / "tutorials.py"))["follow"](page, folder)
    assert outline(followed) == outline(page), f"run scripts/manual/tutorials.py {name}"
    assert all(
        (folder / drawn).exists() for drawn in re.findall(r'(?:plot |savefig\(")(\w+\.png)', page)
    )
    return session


@pytest.mark.parametrize("name", ["train-an-agent", "own-simulator"])
def test_a_tutorials_agent_beats_random_targets_safely(name, tmp_path):
    session = follow(name, tmp_path)
    scores = session["scores"]
    assert scores["trained"]["summed_gap"] < 0.7 * scores["random"]["summed_gap"]
    assert not any(score["violations"] for score in scores.values())
    assert session["agent"].scfo["training"]["violations"] == 0


def test_the_tutorials_campaign_is_safe_and_quicker_with_the_agent(tmp_path):
    sheets = follow("real-plant", tmp_path)["sheets"]
    (alone, _), (advised, _) = sheets["alone"], sheets["advised"]
    assert alone.max() > 41 and advised.max() > 41 and advised.sum() > alone[: len(advised)].sum()
    assert all(pressure.max() < 70.3 for _, pressure in sheets.values())  # three times the noise
    assert "pressure" in (tmp_path / "report.html").read_text("utf-8")


def test_the_site_builds_strictly_stands_alone_and_lists_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    pages = {path.stem: path.read_text("utf-8") for path in tmp_path.rglob("*.html")}
    for name, html in pages.items():
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', html), name
        assert not re.search(r":(class|func|meth|data):<code>", html), name
    for package in (scfo_gym, campaigns, scfo_agents):
        html = pages[package.__name__.partition(".")[0]]
        missing = [x for x in package.__all__ if f'id="{package.__name__}.{x}' not in html]
        assert not missing, "add them to docs/reference"


def test_every_link_leads_somewhere_in_the_plain_files():
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            headings = re.findall(r"^#+ (.*)", read(target), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name}: {path}#{anchor}"


@pytest.mark.parametrize("name", plants.ALL)
def test_the_gallery_shows_a_plant_as_it_is(name):
    gallery, problem = read("docs/plants.md"), plants.load(name)
    section = gallery.split(f"### {name}\n")[1].split("\n#")[0]
    assert f"`scfo_gym/Safe{name}-v0`" in section and f"images/plants/{name}.png" in section
    if name != "RandomQuadratic":
        origin = "none" if problem.bounds is None else problem.origin
        assert (
            f"(#{name.lower()}) | {problem.n_inputs} | {problem.n_constraints} | {origin}"
            in gallery
        )
    if "the same inputs" not in section and name != "PowerFlow118":
        for low, high, unit in zip(problem.lower, problem.upper, problem.units, strict=True):
            assert f"{low:g} to {high:g}" in section and unit in section


@pytest.mark.parametrize("name", ["method", "TwoBasins", "RandomQuadratic"])
def test_a_picture_can_be_drawn_again(name, tmp_path):
    runpy.run_path(str(SCRIPTS / "pictures.py"))["draw"](name, tmp_path)
    (drawn,) = tmp_path.rglob("*.png")
    with Image.open(drawn) as new, Image.open(DOCS / "images" / drawn.relative_to(tmp_path)) as old:
        assert new.size == old.size and len(new.getcolors()) > 20


def test_every_picture_is_shown_and_all_are_small():
    text = "".join(map(read, [ROOT / "README.md", *DOCS.rglob("*.md")]))
    pictures = list((DOCS / "images").rglob("*.*"))
    assert all(path.relative_to(DOCS).as_posix() in text for path in pictures)
    assert sum(path.stat().st_size for path in pictures) < 1.5e6


def test_the_version_is_cited_and_described():
    assert f"\nversion: {scfo_gym.__version__}\n" in read("CITATION.cff")
    assert f"\n## {scfo_gym.__version__}\n" in read("docs/whats-new.md")
