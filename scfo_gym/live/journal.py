"""The log of a running plant: an ordinary sheet, in which a move stands before it is made."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone
from pathlib import Path

from ..arrays import Array
from ..campaigns.describing.plant import Plant
from ..campaigns.describing.quantities import Column
from ..campaigns.reading.cells import Notation
from ..campaigns.reading.experiments import Sheet
from ..files import as_text_cell, write_atomically

TIME, NOTE, NONE = "time (UTC)", "note", "n/a"


class Journal:
    """Its last row is *open* while it has no results. Each change replaces the file at once."""

    def __init__(self, path: Path, plant: Plant) -> None:
        self.path, self.plant = path, plant
        self._delimiter = ";" if plant.decimal == "," else ","
        self._notation = Notation(plant.decimal or ".", known=True, grouped=False)
        self._inputs, self._conditions = _headings(plant.inputs), _headings(plant.conditions)
        self._results = _headings(plant.outputs)
        self._sigmas = [as_text_cell(f"{y.name} sigma") for y in plant.outputs]
        self._header = [TIME, *_headings(plant.columns), *self._sigmas, NOTE]
        if path.suffix.lower() != ".csv":
            raise ValueError(f"tune keeps its log as a CSV; name it {path.with_suffix('.csv')}")
        self._store(*self._load())

    def sheet(self) -> Sheet:
        return Sheet(self.path, self.plant)

    @property
    def last_note(self) -> str:
        return self._load()[1][-1][NOTE]

    def _load(self) -> tuple[list[str], list[dict[str, str]]]:
        data = self.path.read_bytes() if self.path.exists() else b""
        text = data.decode("utf-8-sig", errors="replace")
        reader = csv.DictReader(io.StringIO(text), delimiter=self._delimiter, restval="")
        header, rows = list(reader.fieldnames or self._header), list(reader)
        whole = len(set(header)) == len(header) and not any(None in row for row in rows)
        if "\ufffd" in text or not (whole and set(self._header) <= set(header)):
            raise ValueError(
                f"{self.path} is not laid out as tune writes its log, in UTF-8 with the columns "
                f"{', '.join(self._header)}; name a new file"
            )
        return header, rows

    def _store(self, header: list[str], rows: list[dict[str, str]]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, header, delimiter=self._delimiter)
        writer.writeheader()
        writer.writerows(rows)
        content = text.getvalue()
        write_atomically(self.path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))

    def _cells(
        self, headings: list[str], values: Iterable[float], form: str = ""
    ) -> dict[str, str]:
        def cell(x: float) -> str:
            return NONE if math.isnan(x) else self._notation.write(float(format(x, form)))

        return {name: cell(float(x)) for name, x in zip(headings, values, strict=True)}

    def _change(self, cells: dict[str, str], note: str, then: dict[str, str] | None) -> None:
        """Close the open row, if there is one, with ``cells`` and a note; and add another."""
        header, rows = self._load()
        if rows and not any(rows[-1][name] for name in self._results):
            notes = "; ".join(filter(None, (rows[-1][NOTE], note)))
            rows[-1] |= dict.fromkeys(self._results, NONE) | cells | {NOTE: notes}
        self._store(header, rows if then is None else [*rows, then])

    def _row(self, u: Array, note: str) -> dict[str, str]:
        now = datetime.now(timezone.utc).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]
        return {TIME: now, **self._cells(self._inputs, u), NOTE: note}

    def begin(self, u: Array, note: str) -> None:
        """Open a row for a move that is about to be made."""
        self._change({}, "interrupted", self._row(u, note))

    def finish(self, conditions: Array, readings: Array, sigma: Array, note: str = "") -> None:
        cells = self._cells(self._conditions, conditions, ".7g")
        cells |= self._cells(self._results, map(_rounded, readings, sigma))
        self._change(cells | self._cells(self._sigmas, sigma, ".3g"), note, None)

    def close(self, note: str) -> None:
        """Close the open row without results."""
        self._change({}, note, None)

    def turn(
        self, where: Array, conditions: Array, past: Sequence[bool], note: str, to: Array
    ) -> None:
        """Say that the open move went only to ``where``, and open its return ``to`` another input.

        The constraints that were heading ``past`` their limits are logged as having reached them.
        """
        cells = self._cells(self._inputs, where) | self._cells(self._conditions, conditions, ".7g")
        for f, passes in zip(self.plant.functions[1:], past, strict=True):
            if passes:
                sign = ">" if f.sign > 0 else "<"
                cells[_headings([f.output])[0]] = sign + self._notation.write(f.limit)
        self._change(cells, note, self._row(to, "return after a cut"))


def _rounded(reading: float, sigma: float) -> float:
    """Return a reading to a hundredth of its deviation, or finer."""
    return round(reading, 2 - math.floor(math.log10(sigma))) if sigma > 0 else reading


def _headings(columns: Sequence[Column]) -> list[str]:
    return [as_text_cell(x.column or x.label) for x in columns]
