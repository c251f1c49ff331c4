"""Joins regional elasticities to the user's boundary file."""

from os import PathLike
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from metamod.core.errors import choose
from metamod.io.boundaries import read_boundaries
from metamod.plots.maps import Outlines, plot_map


def elasticity_map(
    regional: pd.DataFrame,
    boundaries: str | PathLike[str],
    product: str,
    *,
    price_of: str | None = None,
    key: str | None = None,
) -> Figure:
    """A map of one column of `regional_elasticities`; own price unless `price_of` is given."""
    outlines = read_boundaries(Path(boundaries), regional["unit"].unique().tolist(), key)
    return draw_elasticities(regional, outlines, product, price_of or product)


def draw_elasticities(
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
    return plot_map(
        regions,
        outlines,
        label="Elasticity (% supply per 1% price)",
        title=f"Supply of {product}: response to the price of {price_of}",
    )
