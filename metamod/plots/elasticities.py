"""Regional elasticities: intervals across regions, and a region's whole matrix."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from metamod.plots.style import COLOURS, DIVERGING, GREY, new_figure

_MOST_NAMED_REGIONS = 45
_MOST_LABELLED_PRODUCTS = 16


def plot_intervals(own: pd.DataFrame, product: str) -> Figure:
    rows = own.sort_values("elasticity", ignore_index=True)
    figure, axes = new_figure()
    covered = rows["source"] == "covered"
    kinds = (
        ("extrapolated, outside the domain", ~covered & ~rows["in_domain"], GREY),
        ("extrapolated, in the domain", ~covered & rows["in_domain"], COLOURS[0]),
        ("covered", covered, COLOURS[1]),
    )
    for label, mask, colour in kinds:
        if len(part := rows[mask]):
            axes.vlines(part.index, part["lower"], part["upper"], color=colour, lw=1, alpha=0.6)
            axes.plot(part.index, part["elasticity"], "o", ms=3.5, color=colour, label=label)
    if len(rows) <= _MOST_NAMED_REGIONS:
        axes.set_xticks(rows.index, rows["unit"], rotation=90)
    axes.set(
        xlabel="Regions, in order of their elasticity",
        ylabel="Own-price elasticity, with 90% interval",
        title=product,
    )
    axes.legend(frameon=False, fontsize=8, loc="upper left")
    return figure


def plot_matrix(elasticities: pd.DataFrame, title: str) -> Figure:
    matrix = elasticities.pivot_table("elasticity", "product", "price_of", aggfunc="median")
    values = matrix.to_numpy()
    side = float(np.clip(0.4 * max(values.shape) + 1.5, 3.5, 11))
    figure, axes = new_figure(width=side + 1.2, height=side)
    bound = max(float(np.nanmax(np.abs(values))), 1e-9)
    image = axes.imshow(values, cmap=DIVERGING, vmin=-bound, vmax=bound)
    if max(values.shape) <= _MOST_LABELLED_PRODUCTS:
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            colour = "white" if abs(value) > 0.6 * bound else "black"
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", size=7, color=colour)
    axes.set_xticks(range(matrix.shape[1]), matrix.columns, rotation=90)
    axes.set_yticks(range(matrix.shape[0]), matrix.index)
    axes.grid(visible=False)
    axes.set(xlabel="Price of", ylabel="Supply of", title=title)
    figure.colorbar(image, ax=axes, label="Elasticity", shrink=0.8)
    return figure
