"""Posterior intervals beside the point estimates and the targets."""

import pandas as pd
from matplotlib.figure import Figure

from metamod.plots.style import COLOURS, new_figure


def plot_posterior(summary: pd.DataFrame, unit: str) -> Figure:
    """The own-price rows of one unit's posterior summary."""
    own = summary[(summary["product"] == summary["price_of"]) & (summary["sd"] > 0)]
    own = own.sort_values("mean")
    figure, axes = new_figure(height=1.6 + 0.25 * len(own))
    rows = range(len(own))
    axes.hlines(rows, own["lower"], own["upper"], color=COLOURS[4], lw=5, label="90% interval")
    axes.plot(own["mean"], rows, "o", color=COLOURS[0], ms=4, label="Posterior mean")
    axes.plot(own["hpd"], rows, "|", color=COLOURS[7], ms=12, label="HPD estimate")
    axes.plot(own["target"], rows, "x", color=COLOURS[1], label="Target")
    axes.set_yticks(rows, own["product"], parse_math=False)
    axes.set(xlabel="Own-price elasticity (% of supply per % of price)", ylabel="Product")
    axes.set_title(f"Posterior of {unit}", parse_math=False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
