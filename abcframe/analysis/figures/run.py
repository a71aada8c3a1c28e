"""The figures of a run folder."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages

from abcframe.analysis.figures import style
from abcframe.analysis.figures.history import history
from abcframe.analysis.figures.triangle import marginals, triangle
from abcframe.analysis.result import Run
from abcframe.analysis.selection import selected
from abcframe.model.constraints import Constraint
from abcframe.protocols.population import Population
from abcframe.storage.atomic import replacing

_LARGEST_TRIANGLE_A_PAGE = 6
_THRESHOLDS_SHOWN = 4


def draw_run(run: Run, folder: Path, suffix: str, generation: int | None = None) -> Iterator[Path]:
    """Write all three figures, or the triangle of one `generation`, and yield each path."""
    record, sample = run._record, selected(run, generation)
    entries = record.parameters
    constraints = [Constraint(text, run.names, record.fixed) for text in record.constraints]
    whole = partial(triangle, constraints=constraints)
    points, weights = sample.points, sample.weights
    name, caption = "triangle", ""
    if generation is not None:
        name, caption = f"triangle_{generation:03d}", _caption(run.generations[generation])
    elif run.status != "finished":
        caption = f"Not finished ({run.status}): generation {len(run.generations) - 1}"
    with style.styled():
        style.save(whole(entries, points, weights, caption), path := folder / f"{name}.{suffix}")
    yield path
    if generation is not None:
        return
    with style.styled():
        style.save(history(run.generations), path := folder / f"history.{suffix}")
    yield path
    page = whole if len(entries) <= _LARGEST_TRIANGLE_A_PAGE else marginals
    path = folder / "generations.pdf"
    with style.styled(), replacing(path) as temporary, PdfPages(temporary) as pages:
        for past in run.generations:
            pages.savefig(page(entries, past.points, past.weights, _caption(past)), dpi=200)
    yield path


def _caption(population: Population) -> str:
    limits = [f"{limit:.3g}" for limit in population.threshold[:_THRESHOLDS_SHOWN]]
    limits += ["…"] * (len(population.threshold) > _THRESHOLDS_SHOWN)
    return (
        f"Generation {population.generation}: threshold {', '.join(limits)}\n"
        f"acceptance {100 * population.acceptance:.3g}%, ESS {population.ess:,.0f}"
    )
