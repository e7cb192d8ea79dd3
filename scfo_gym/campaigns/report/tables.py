"""The tables of a campaign's report."""

from __future__ import annotations

from collections.abc import Sequence

from ...pages import Markup, tag


def table(
    rows: Sequence[Sequence[str]], bad: Sequence[Sequence[bool]] = (), labels: int = 2
) -> Markup:
    """Return a table under its first row, whose first ``labels`` columns are words.

    ``bad`` marks cells of the other rows.
    """

    def cell(k: int, i: int, text: str) -> Markup:
        return tag("td", text, kind="bad" if bad and bad[k][i] else "")

    top = tag("thead", tag("tr", *(tag("th", x, scope="col") for x in rows[0])))
    body = (
        tag("tr", *(cell(k, i, x) for i, x in enumerate(row))) for k, row in enumerate(rows[1:])
    )
    whole = tag("table", top, tag("tbody", *body), kind=f"labels-{labels}")
    return tag("div", whole, kind="scroll", tabindex=0)
