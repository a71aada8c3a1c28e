"""Prints the table of the cases that headline.py has stored, and plots them.

python tests/benchmarks/headline_report.py RESULTS docs/figures/comparison.png
"""

import argparse
import json
from pathlib import Path

from headline_methods import error, right, settled
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

PROBLEMS = {
    "toy": "Gaussian toy",
    "clusters": "galaxy clusters",
    "lotka_volterra": "Lotka-Volterra",
}
METHODS = {
    "neural": ("abcframe, neural", "#0072B2", "-"),
    "recipe": ("abcframe, ABC recipe", "#009E73", "-"),
    "pmc": ("abcframe, ABC defaults", "#56B4E9", "-"),
    "elfi": ("ELFI", "#E69F00", "--"),
    "pyabc": ("pyABC", "#CC79A7", "--"),
    "sbi": ("sbi", "#444444", "--"),
}
COSTS = {"simulations": "simulations", "seconds": "CPU time in seconds"}


def needed(steps):
    """The first of the two right steps that ended the run; or the last step, if that is right."""
    if settled(steps):
        return steps[-2]
    return steps[-1] if steps and right(steps[-1]) else None


def ranked(path, cost="simulations"):
    """Each seed's steps, by the cost that it needed. Those that never came within are last."""
    runs = [run["steps"] for run in json.loads(path.read_text()).values()]
    return sorted(runs, key=lambda steps: (needed(steps) or {cost: float("inf")})[cost])


def middle(runs):
    return runs[len(runs) // 2]


def cell(path):
    """The median seed's simulations and time, or its nearest step if it never came within."""
    if not path.exists():
        return "not run"
    runs = ranked(path)
    once = " †" * (len(runs) == 1)
    if not (steps := middle(runs)):
        return "no result"
    if not (step := needed(steps)):
        verdict = "not held" if any(map(right, steps)) else "no"
        nearest = "{mean:.2f} and {width:+.0%} at {simulations:,} in {seconds:.0f} s"
        return f"*{verdict}: {nearest.format(**min(steps, key=error))}*{once}".replace("-", "−")
    seconds = needed(middle(ranked(path, "seconds")))["seconds"]
    marks = once + " ‡" * (not settled(steps))
    return f"{step['simulations']:,} in {seconds:.{int(seconds < 10)}f} s{marks}"


def table(folder):
    rows = [["method", *PROBLEMS.values()], ["---"] * (1 + len(PROBLEMS))]
    for method, (label, *_) in METHODS.items():
        rows.append([label, *(cell(folder / f"{problem}-{method}.json") for problem in PROBLEMS)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw(axes, folder, problem, cost):
    axes.axhspan(0, 1, color="#e8f3e8", zorder=0)
    for method, (_, colour, dashes) in METHODS.items():
        if not (path := folder / f"{problem}-{method}.json").exists():
            continue
        if not (steps := middle(ranked(path, cost))):
            continue
        costs, errors = [step[cost] for step in steps], list(map(error, steps))
        axes.plot(costs, errors, dashes, color=colour, linewidth=1.6)
        end, marker = (step, "o") if (step := needed(steps)) else (steps[-1], "X")
        axes.plot(end[cost], error(end), marker, color=colour, markersize=10, mec="white", zorder=3)
    axes.set(xscale="log", yscale="log", xlabel=COSTS[cost], ylim=(0.15, 60))
    axes.set_yticks([0.2, 0.5, 1, 2, 5, 10, 20, 50])
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.7g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)


def plot(folder):
    figure = Figure(figsize=(10.5, 7), layout="constrained")
    grid = figure.subplots(len(COSTS), len(PROBLEMS), sharey=True)
    for row, cost in zip(grid, COSTS, strict=True):
        row[0].set_ylabel("worst error, as a multiple of its limit")
        for axes, problem in zip(row, PROBLEMS, strict=True):
            draw(axes, folder, problem, cost)
    for axes, title in zip(grid[0], PROBLEMS.values(), strict=True):
        axes.set_title(title)
    keys = [Line2D([], [], color=c, linestyle=s, label=label) for label, c, s in METHODS.values()]
    for marker, label in ("o", "within the limits from here"), ("X", "ended outside them"):
        keys.append(Line2D([], [], color="0.5", marker=marker, ms=8, linestyle="", label=label))
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("plot", type=Path)
    arguments = parser.parse_args()
    print(table(arguments.results))
    plot(arguments.results).savefig(arguments.plot, dpi=120)


if __name__ == "__main__":
    main()
