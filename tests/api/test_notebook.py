"""The tutorial, and a user's next steps, in a real kernel."""

import os
import re

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from scipy import stats
from support import ROOT

pytestmark = pytest.mark.slow

TUTORIAL = ROOT / "docs" / "tutorial.ipynb"
CHEAP = 'distance="euclidean", particles=80, stop={"generations": 3}, index="week", workers=1'
FURTHER = {
    "after pyplot": "import matplotlib.pyplot as plt; plt.close(plt.figure()); run.plot()",
    "assigned": "figure = run.plot('R')",
    "saved": "run.save('results'); run.save('results'); print(abcframe.load('results').status)",
    "not saved": f"kept = abcframe.infer(simulate, priors, reports, {CHEAP})",
    "mistake": "abcframe.infer(simulate, priors, reports, simulation=100)",
    "bug": f"def broken(params, rng):\n    return 1 / (0 * len(params))\n"
    f"abcframe.infer(broken, priors, reports, {CHEAP})",
    "slow": """
import os, signal, time
kernel = os.getpid()
def slow(params, rng):
    if os.path.exists("cheap/generations/000.csv") and not os.path.exists("sent"):
        open("sent", "w").close()
        os.kill(kernel, signal.SIGINT)
        time.sleep(60)
    return simulate(params, rng)
""",
    "interrupted": f"abcframe.infer(slow, priors, reports, output='cheap', {CHEAP})",
    "again": f"abcframe.infer(slow, priors, reports, output='cheap', {CHEAP})",
}


class Client(NotebookClient):
    def process_message(self, message, cell, index):
        if message["msg_type"] == "update_display_data":
            cell.setdefault("redrawn", []).append(message["content"]["data"]["text/html"])
        return super().process_message(message, cell, index)


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """The tutorial's cells of code, the further ones by name, and the folder they ran in."""
    folder, notebook = tmp_path_factory.mktemp("notebook"), nbformat.read(TUTORIAL, 4)
    own = [cell for cell in notebook.cells if cell.cell_type == "code"]
    further = {name: nbformat.v4.new_code_cell(code) for name, code in FURTHER.items()}
    notebook.cells += further.values()
    (folder / "tmp").mkdir()
    env = {**os.environ, "TMPDIR": str(folder / "tmp")}
    Client(notebook, allow_errors=True, timeout=600).execute(cwd=folder, env=env)
    return own, further, folder


def shown(cell, kind):
    return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]


def exact_posterior(cases):
    """The means and standard deviations of R and the reported share, by the forward algorithm."""
    counts, growths, shares = np.arange(700), np.linspace(0.9, 1.7, 33), np.linspace(0.1, 0.98, 45)
    seen = [stats.binom.pmf(n, counts, shares[:, None]) for n in cases]
    density = np.outer(stats.lognorm(0.25, scale=1.2).pdf(growths), stats.beta(3, 3).pdf(shares))
    for row, growth in zip(density, growths, strict=True):
        step, state = stats.poisson.pmf(counts, growth * counts[:, None]), 1.0 * (counts == 20)
        for likelihood in seen:
            state = state @ step * likelihood
        row *= state.sum(axis=1)
    density /= density.sum()
    for values, weights in ((growths, density.sum(axis=1)), (shares, density.sum(axis=0))):
        yield weights @ values, (weights @ (values - weights @ values) ** 2) ** 0.5


def marginals(cells):
    """Each parameter's mean and standard deviation, as the tutorial shows them and exactly."""
    table = shown(cells[2], "text/plain")[-1]
    cases = re.search(r'"cases": \[(.*?)\]', cells[0].source)[1].split(",")
    rows = (re.search(rf"^{name} +(\S+) +(\S+)", table, re.M) for name in ("R", "reported"))
    found = [tuple(map(float, row.groups())) for row in rows]
    return zip(found, exact_posterior(map(int, cases)), strict=True)


def test_the_tutorial_finds_a_checked_posterior_in_under_15_lines(executed):
    cells, _, _ = executed
    assert sum(bool(line) for cell in cells for line in cell.source.splitlines()) < 15
    kinds = {output.output_type for cell in cells for output in cell.outputs}
    assert kinds == {"display_data", "execute_result"}, [cell.outputs for cell in cells]
    table = shown(cells[2], "text/plain")[-1]
    assert "Warning" not in table
    assert "The model fits" in shown(cells[3], "text/html")[-1]
    # Another processor rounds differently, which acts as another seed. Over seeds the errors have a
    # root mean square of 0.14 standard deviations in a mean and 0.11 in a log width: allow three.
    for (mean, std), exact in marginals(cells):
        assert abs(mean - exact[0]) < 0.42 * exact[1]
        assert abs(np.log(std / exact[1])) < 0.33


def test_progress_is_one_output_that_is_redrawn(executed):
    cell = executed[0][2]
    assert len({page for page in cell.redrawn if "<progress" in page}) > 3
    final, table = shown(cell, "text/html")
    assert "<progress" not in final
    assert "<table" in table


def test_each_figure_is_shown_once(executed):
    cells, further, _ = executed
    for cell in (*cells[3:], further["after pyplot"], further["assigned"]):
        assert len(shown(cell, "image/png")) == 1, cell.source
    assert shown(further["saved"], "image/png") == []


def test_only_what_was_asked_for_is_written(executed):
    _, further, folder = executed
    assert further["saved"].outputs[0].text == "finished\n"
    assert {path.name for path in folder.iterdir()} == {"results", "cheap", "sent", "tmp"}
    assert list(folder.glob("tmp/abcframe*")) == []


def test_errors_are_short(executed):
    _, further, _ = executed
    mistake, bug = ("\n".join(further[name].outputs[-1].traceback) for name in ("mistake", "bug"))
    assert mistake.endswith("infer has no keyword 'simulation'. Did you mean 'simulations'?")
    assert "\n" not in mistake
    assert re.search(r"Cell In\[\d+\], line 2, in broken\n +return 1 / ", bug), bug
    assert "abcframe/" not in bug
    assert len(bug.splitlines()) < 12


def test_an_interrupted_cell_goes_on_when_it_is_run_again(executed):
    _, further, _ = executed
    first, note = further["interrupted"].outputs[-1].traceback
    assert (first, "Repeat the call" in note) == ("Interrupted.", True)
    progress, table = shown(further["again"], "text/plain")
    assert "Resuming at generation 1" in progress
    assert "3 generations" in table
    assert ("ESS) is low" in progress, "ESS) is low" in table) == (False, True)
