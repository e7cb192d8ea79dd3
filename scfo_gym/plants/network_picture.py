"""Draw a network's state: its flows, voltages and generators, and the limits that bind."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from ..arrays import Array
from .network import Network

NEAR = 0.01  # of a quantity's range, or of a line's rating: this close, a limit is marked
ROUNDS = 300  # of the layout's stress majorisation
LABELLED = 10  # generators, up to which each shows its power
GREY, ORANGE, RED = "#9aa3ad", "#e08a00", "#d62728"


class Diagram:
    """A one-line diagram, as ``Problem(picture=...)`` takes it."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @cached_property
    def _places(self) -> Array:
        """Return a point for each bus, about as far from each other as it is lines away."""
        lines, buses = self.network.lines, len(self.network.loads)
        graph = coo_array((np.ones(len(lines)), tuple(lines.T)), (buses, buses)).toarray()
        hops = shortest_path(graph, directed=False, unweighted=True)
        centring = np.eye(buses) - 1 / buses
        values, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
        points = (vectors * np.sqrt(np.abs(values)) * np.sign(vectors[0]))[:, :-3:-1]
        points += 0.01 * np.random.default_rng(0).normal(size=points.shape)  # parts twin buses
        weights = (1 - np.eye(buses)) / (hops + np.eye(buses)) ** 2
        for _ in range(ROUNDS):
            apart = points[:, None] - points
            stretch = hops / (np.linalg.norm(apart, axis=2) + np.eye(buses))
            wanted = points + stretch[..., None] * apart
            points = np.einsum("ik,ikd->id", weights, wanted) / weights.sum(axis=1)[:, None]
        return points

    def __call__(self, axes: Any, u: Array, values: Array, parameters: Array | None) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        network, places = self.network, self._places
        if parameters is None:
            parameters = np.ones(1 + len(network.loaded))
        voltage, generated = network.solve(np.asarray(u, float), np.asarray(parameters, float))
        magnitude, power = np.abs(voltage), network.base * generated[network.at]

        currents = network.line_admittance @ voltage
        flows = network.base * np.abs(voltage[network.lines.T] * currents).max(axis=0)
        room = np.ones(len(flows))
        room[network.rated] = 1 - flows[network.rated] / network.ratings
        widths = 0.5 + 4 * flows / flows.max()
        axes.add_collection(
            LineCollection(
                places[network.lines], linewidths=widths, colors=_marks(room, GREY), zorder=1
            )
        )

        room = _room(magnitude, network.voltage_limits)
        room[network.at] = np.minimum(
            _room(power.imag, network.reactive_limits),
            np.where(network.slack, _room(power.real, network.active_limits), 1.0),
        )
        sizes = np.full(len(places), 900 / len(places) ** 0.8)
        sizes[network.at] *= 0.7 + 5 * power.real.clip(0) / network.active_limits.max()
        low, high = network.voltage_limits[0].min(), network.voltage_limits[1].max()
        for buses, marker in ((network.floating, "o"), (network.at, "s")):
            axes.scatter(
                *places[buses].T,
                sizes[buses],
                magnitude[buses],
                marker=marker,
                cmap="Blues",
                vmin=low,
                vmax=high,
                edgecolors=_marks(room[buses], "#444444"),
                linewidths=np.where(room[buses] < NEAR, 2.0, 0.6),
                zorder=2,
            )
        for bus, active in zip(network.at, power.real, strict=True):
            if len(power) <= LABELLED:
                above = {"xytext": (0, 11), "textcoords": "offset points", "ha": "center"}
                paper = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.8}
                axes.annotate(f"{active:.1f} MW", places[bus], fontsize=7, bbox=paper, **above)

        point: dict[str, Any] = {"ls": "", "color": "#6baed6", "mec": "#444444"}
        keys = [
            Line2D([], [], marker="s", label="generator, by its power", **point),
            Line2D([], [], marker="o", label=f"bus, darker from {low:g} to {high:g} p.u.", **point),
            Line2D([], [], color=GREY, lw=3, label="line, by its flow"),
            Line2D([], [], color=ORANGE, lw=3, label="at a limit"),
            Line2D([], [], color=RED, lw=3, label="past a limit"),
        ]
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.02), **_LEGEND)
        load = network.base * network.demand(parameters).real.sum()
        axes.text(0, 1, f"{load:,.0f} MW of load", fontsize=8, va="top", transform=axes.transAxes)
        axes.margins(0.08)
        axes.set_axis_off()


_LEGEND = {"ncols": 3, "fontsize": 7, "frameon": False, "columnspacing": 1.0}


def _room(x: Array, limits: Array) -> Array:
    """Return the distance to the nearer limit, as a share of the range; negative past it."""
    return np.minimum(x - limits[0], limits[1] - x) / (limits[1] - limits[0])


def _marks(room: Array, usual: str) -> list[str]:
    return [RED if x < 0 else ORANGE if x < NEAR else usual for x in room.tolist()]
