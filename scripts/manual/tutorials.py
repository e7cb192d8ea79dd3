"""Follow a tutorial as a reader would, and write its real output and pictures back into it.

    python scripts/manual/tutorials.py [NAME ...]

A block whose first line is a comment with a file's name is saved as that file. Other ``python``
blocks share one session, and ``sh`` blocks are typed. A ``text`` block shows what the block above
it printed. A picture ``images/NAME.png`` is the file ``NAME.png`` that the tutorial draws.
"""

import argparse
import contextlib
import io
import os
import re
import runpy
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from PIL import Image

from scfo_agents.cli import main as command

TUTORIALS = Path(__file__).resolve().parents[2] / "docs" / "tutorials"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")
LOOP = re.compile(r"^for \w+ in \$\(seq (\d+)\); do\n(.*?)^done\n", re.DOTALL | re.MULTILINE)
COLOURS = 128  # a palette makes a chart a third of its size


def type_in(line: str) -> None:
    """Run one line of a shell in this process, which spares each command its imports."""
    program, *words = shlex.split(line, comments=True)
    if program == "scfo-gym":
        try:
            command(words)
        except SystemExit as end:
            if end.code:
                raise RuntimeError(f"`{line}` exited with {end.code}") from None
    elif program == "python":
        with mock.patch.object(sys, "argv", words):
            runpy.run_path(words[0], run_name="__main__")
    else:
        raise ValueError(f"a tutorial may run only scfo-gym and python, not `{line}`")


@contextlib.contextmanager
def working_in(folder: Path) -> Iterator[None]:
    before = os.getcwd()
    os.chdir(folder)
    try:
        with mock.patch.object(sys, "path", [str(folder), *sys.path]):
            yield
    finally:
        os.chdir(before)
        for script in folder.glob("*.py"):
            sys.modules.pop(script.stem, None)


def follow(page: str, folder: Path) -> tuple[str, dict[str, Any]]:
    """Return the page with what its code printed in ``folder``, and the session's variables."""
    session: dict[str, Any] = {}
    printed = ""

    def play(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "text":
            lines = printed.strip("\n").splitlines()
            return "\n".join(["```text", *(line.rstrip() for line in lines), "```"])
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if name := FILE_NAME.match(code):
                Path(name[1]).write_text(code, "utf-8")
            elif language == "python":
                exec(code, session)
            else:
                for line in LOOP.sub(lambda loop: loop[2] * int(loop[1]), code).splitlines():
                    type_in(line)
        printed = output.getvalue()
        return block[0]

    with working_in(folder):
        return BLOCK.sub(play, page), session


def refresh(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        page, _ = follow(path.read_text("utf-8"), Path(folder))
        path.write_text(page, "utf-8")
        for drawn in Path(folder).glob("*.png"):
            if f"images/{drawn.name}" in page:
                small = (
                    Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
                )
                small.save(TUTORIALS.parent / "images" / drawn.name, optimize=True)


if __name__ == "__main__":
    pages = {path.stem: path for path in sorted(TUTORIALS.glob("*.md"))}
    del pages["running-plant"]  # it takes two terminals, and runs by the clock
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"among {', '.join(pages)}; by default, all")
    for name in parser.parse_args().names or pages:
        if name not in pages:
            parser.error(f"there is no tutorial {name!r}")
        refresh(pages[name])
