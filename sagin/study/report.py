"""A study's figures, their numbers as CSV, and one HTML page that holds both."""

import base64
import csv
import statistics
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from sagin import __version__
from sagin.simulator.results import replacing
from sagin.study.drawing import Figure, save
from sagin.study.estimates import Sample
from sagin.study.series import MILP

COLUMNS = ("panel", "quantity", "series", "x_label", "x", "mean", "margin_95", "seeds")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } td, th { padding: 0 .6rem; text-align: left } table { font-size: .85rem }
"""


def milp_notes(samples: Sequence[Sample]) -> list[str]:
    """How far the reference can be trusted."""
    notes = [each.values["solver"] for each in samples if each.series == MILP]
    if not (notes := [each for each in notes if each]):
        return []

    def listed(key: str) -> str:
        return "; ".join(
            dict.fromkeys(text for each in notes if key in each for text in each[key].split("; "))
        )

    reached = sum(each["j1"] for each in notes) / max(1e-9, sum(each["lp_bound"] for each in notes))
    text = (
        f"MILP solver: {listed('solver')}. Warm start: {listed('warm_start')}. It timed out in "
        f"{statistics.fmean(each['timed_out_ratio'] for each in notes):.0%} of slots. Its mean "
        f"proven gap was {statistics.fmean(each['mean_gap'] for each in notes):.3%}, and J1 was "
        f"{1 - reached:.3%} under the LP bound."
    )
    return [text, *filter(None, [listed("notice")])]


def _rows(figure: Figure) -> Iterator[tuple[object, ...]]:
    for panel in figure.panels:
        for layer in panel.layers:
            for series, x, mean, margin, seeds in layer.estimates:
                spread = "" if margin is None else f"{margin:.3g}"
                row = (series, panel.x_label, f"{x:g}", f"{mean:.5g}", spread, seeds)
                yield panel.title, layer.quantity, *row


def _section(figure: Figure, folder: Path) -> str:
    image = base64.b64encode((folder / f"{figure.name}.png").read_bytes()).decode()
    table = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>"
        for row in (COLUMNS, *_rows(figure))
    )
    return (
        f"<h2>{escape(figure.title)}</h2><p>{escape(figure.caption)}</p>"
        f'<img alt="{escape(figure.title)}" src="data:image/png;base64,{image}">'
        f"<details><summary>Numbers</summary><table>{table}</table></details>"
    )


def write_report(figures: Sequence[Figure], notes: Sequence[str], folder: Path) -> Path:
    for figure in figures:
        save(figure, folder)
        with replacing(folder / f"{figure.name}.csv") as file:
            csv.writer(file).writerows([COLUMNS, *_rows(figure)])
    path = folder / "report.html"
    with replacing(path) as file:
        file.write(
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Study</title>'
            f"<style>{_STYLE}</style><h1>Study</h1><p>Made by sagin {__version__}.</p>"
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
            + "".join(_section(figure, folder) for figure in figures)
        )
    return path
