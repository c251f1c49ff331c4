"""Choropleth maps of regional values."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from metamod.core.errors import choose
from metamod.plots.style import COLOURS, DIVERGING, SEQUENTIAL, new_figure

Outlines = Mapping[str, Sequence[Sequence[np.ndarray]]]

BACKGROUND = "#EDEDED"
COVERED: dict[str, Any] = {"facecolor": "none", "edgecolor": COLOURS[1], "linewidth": 1.3}
OUTSIDE: dict[str, Any] = {"facecolor": "none", "edgecolor": "k", "linewidth": 0, "hatch": "////"}


def plot_elasticity_map(
    regional: pd.DataFrame, outlines: Outlines, product: str, price_of: str
) -> Figure:
    choose(product, regional["product"].unique(), "product")
    rows = regional[regional["product"] == product]
    choose(price_of, rows["price_of"].unique(), "price_of")
    rows = rows[rows["price_of"] == price_of].set_index("unit")
    regions = pd.DataFrame(
        {
            "value": rows["elasticity"],
            "covered": rows["source"] == "covered",
            "in_domain": rows["in_domain"],
        }
    ).reindex(regional["unit"].unique())
    return _choropleth(
        regions,
        outlines,
        label="Elasticity (% supply per 1% price)",
        title=f"Supply of {product}: response to the price of {price_of}",
    )


def _choropleth(regions: pd.DataFrame, outlines: Outlines, *, label: str, title: str) -> Figure:
    """`regions` is indexed by code, with `value`, `covered` and `in_domain`.

    Codes without an outline are listed under the map.
    """
    unmatched = [code for code in regions.index if code not in outlines]
    shown = regions.drop(index=unmatched)
    paths = {code: _path(polygons) for code, polygons in outlines.items()}
    caption = textwrap.wrap(f"No outline for: {', '.join(unmatched)}", 110) if unmatched else []
    figure, axes = new_figure(width=7.0, height=6.2 + 0.15 * len(caption))

    def layer(codes: Any, **style: Any) -> PathCollection:
        collection = PathCollection([paths[code] for code in codes], **style)
        axes.add_collection(collection, autolim=False)
        return collection

    layer(paths, facecolor=BACKGROUND, edgecolor="white", linewidth=0.2)
    known = shown[shown["value"].notna()]
    if len(known):
        signed = known["value"].min() < 0
        values = layer(
            known.index,
            array=known["value"].to_numpy(),
            cmap=DIVERGING if signed else SEQUENTIAL,
            norm=CenteredNorm() if signed else Normalize(vmin=0),
            edgecolor="white",
            linewidth=0.3,
        )
        figure.colorbar(values, ax=axes, label=label, shrink=0.7)
    layer(known.index[~known["in_domain"].astype(bool)], **OUTSIDE)
    layer(known.index[known["covered"].astype(bool)], **COVERED)

    _frame(axes, np.concatenate([paths[code].vertices for code in shown.index]))
    legend = [
        Patch(label="covered by evidence", **COVERED),
        Patch(label="out of domain", **OUTSIDE),
        Patch(label="no value", facecolor=BACKGROUND),
    ]
    axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    figure.suptitle(title)
    if caption:
        figure.supxlabel("\n".join(caption), fontsize=8)
    return figure


def _path(polygons: Sequence[Sequence[np.ndarray]]) -> Path:
    rings = [
        Path(_wound(ring, anticlockwise=position == 0), closed=True)
        for polygon in polygons
        for position, ring in enumerate(polygon)
    ]
    return Path.make_compound_path(*rings)


def _wound(ring: np.ndarray, anticlockwise: bool) -> np.ndarray:
    """A hole is cut only if it runs against its outer ring, which files do not ensure."""
    x, y = ring.T
    area = x @ np.roll(y, -1) - y @ np.roll(x, -1)
    return ring if (area > 0) == anticlockwise else ring[::-1]


def _frame(axes: Axes, points: np.ndarray) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * (high - low)
    axes.set(xlim=(low[0] - margin[0], high[0] + margin[0]))
    axes.set(ylim=(low[1] - margin[1], high[1] + margin[1]))
    in_degrees = (np.abs(points) <= (360, 90)).all()
    axes.set_aspect(1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.2) if in_degrees else 1)
    axes.set_axis_off()
