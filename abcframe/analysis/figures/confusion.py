"""The confusion matrix, and the stated probabilities against how often they came true."""

from pathlib import Path
from typing import Any

import numpy as np

from abcframe.analysis.figures import style
from abcframe.analysis.ranks import by_chance


def draw_confusion(path: Path, report: dict[str, Any]) -> None:
    """`report` is that of `calibrate` for several models."""
    names = [style.plain(name, 20) for name in report["confusion"]]
    counts = np.array([list(row.values()) for row in report["confusion"].values()])
    shares, side = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), max(len(names), 8) / 2
    with style.styled():
        figure, (left, right) = style.panels(2, 2, (side + 0.3, side))
        left.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.55 else "black"
            left.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
        left.set_xticks(range(len(names)), names, rotation=30, ha="right")
        left.set_yticks(range(len(names)), names)
        left.tick_params(length=0)
        left.set(xlabel="chosen model", ylabel="true model")
        left.set_title(f"error rate {report['error_rate']:.1%}", size=13)

        found = report["probabilities"]
        stated, true, sizes = (
            [each[key] for each in found["reliability"]] for key in ("stated", "true", "count")
        )
        low, high = np.transpose([by_chance(n, p) for n, p in zip(sizes, stated, strict=True)])
        right.vlines(stated, low, high, color=style.BAND, lw=8, label="95% range by chance")
        right.plot([0, 1], [0, 1], color=style.GREY, lw=0.8, ls="--", label="expected")
        right.plot(stated, true, "o", color=style.DARK, clip_on=False, label="found")
        right.set(
            xlim=(0, 1), ylim=(0, 1), xlabel="stated probability", ylabel="share that is true"
        )
        colour = "black" if found["verdict"] == "calibrated" else style.ACCENT
        right.set_title(found["verdict"], color=colour, size=13)
        style.legend_above(figure)
        style.save(figure, path)
