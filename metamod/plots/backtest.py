"""Prediction errors of a backtest."""

import pandas as pd
from matplotlib.figure import Figure

from metamod.plots.style import new_figure


def plot_backtest(scores: pd.DataFrame, year: int) -> Figure:
    figure, axes = new_figure()
    by_year = scores[scores["years_ahead"] != "all"].astype({"years_ahead": int})
    for marker, (method, rows) in zip("os^D", by_year.groupby("method", sort=False), strict=False):
        label = str(method).replace("_", " ")
        axes.plot(rows["years_ahead"], 100 * rows["error"], marker=marker, ms=4, label=label)
    axes.set_xticks(by_year["years_ahead"].unique())
    axes.set(xlabel=f"Years after {year}", ylabel="Absolute error (% of observed level)")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure
