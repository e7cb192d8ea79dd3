"""MkDocs hooks that let the same pages serve as plain files and as the site.

The README becomes the home page, files that the pages link to outside ``docs/`` are copied in, and
the docstrings' cross-references become links.
"""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
COPIED = ("LICENSE", "CITATION.cff", "scripts/examples/*.*")
ROLE = re.compile(r":(?:class|func|meth|attr|data|mod):<code>(~?)([\w.]+)</code>")


class Examples(griffe.Extension):
    """Show a docstring's ``Example:`` as code, which Griffe does only under ``Examples:``."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def on_files(files: Files, config: Any) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in (path for pattern in COPIED for path in ROOT.glob(pattern)):
        place = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links that leave ``docs/`` at the copies."""
    inside = "../" * page.file.src_uri.count("/")
    return markdown.replace(f"]({inside}../", f"]({inside}")


def on_page_content(html: str, **_: Any) -> str:
    def link(role: re.Match[str]) -> str:
        shown = role[2].rpartition(".")[2] if role[1] else role[2]
        return f'<autoref identifier="{role[2]}" optional><code>{shown}</code></autoref>'

    return ROLE.sub(link, html)
