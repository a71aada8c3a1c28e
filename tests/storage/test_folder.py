"""A run folder is sound at every moment, and says which file is not."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from execution.harness import ended, posterior, started, study

import abcframe
from abcframe.errors import InputError

TABLES = {"execution": {"backend": "inline"}, "adjust": {"method": "linear"}}
DAMAGE = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes().rstrip()[:-1]),
    "digit": lambda path: path.write_bytes(path.read_bytes().replace(b"0", b"7", 1)),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    abcframe.run(study(folder, **TABLES))
    return folder


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "name",
    ["run.json", "observed.csv", "posterior.csv", "generations/001.csv", "generations/001.npz"],
)
def test_a_damaged_file_is_reported_by_name(finished, tmp_path, name, damage):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    DAMAGE[damage](tmp_path / "results" / name)
    with pytest.raises(InputError, match=re.escape(name)):
        abcframe.load(tmp_path / "results")
    if name != "posterior.csv":
        with pytest.raises(InputError, match=re.escape(name)):
            abcframe.run(tmp_path / "run.toml", resume=True)
    if name.startswith("generations"):
        abcframe.run(tmp_path / "run.toml", resume=True, from_generation=0)
        assert posterior(tmp_path) == posterior(finished)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        abcframe.load(tmp_path)


def test_every_key_of_the_record_is_documented(finished):
    record = json.loads((finished / "results" / "run.json").read_text())
    page = (Path(__file__).parents[2] / "docs" / "run-folder.md").read_text()
    keys = [*record, *record["generations"][0], *record["parameters"][0]]
    assert [key for key in keys if f"`{key}`" not in page] == []


@pytest.mark.parametrize(
    ("mishap", "start"),
    [("kill", "first"), ("kill", "force"), ("kill", "from"), ("full", "first"), ("full", "from")],
)
@pytest.mark.slow
def test_a_mishap_at_any_change_to_the_folder_leaves_it_readable_and_resumable(
    tmp_path, mishap, start
):
    tables = TABLES | {
        "execution": {"backend": "inline", "on_error": "reject"},
        "sampler": {"particles": 12, "initial_draws": 20},
        "stop": {"generations": 2},
    }
    study(tmp_path, "if theta > 2: raise ValueError", **tables)
    script = Path(__file__).with_name("mishaps.py")
    with started(tmp_path, sys.executable, script, mishap, start) as process:
        assert int(ended(process).split()[-1]) >= 15


def test_a_reader_never_finds_a_live_run_damaged(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    script = (
        "import abcframe\n"
        "for seed in range(4):\n"
        "    abcframe.run('run.toml', force=True, seed=seed)\n"
        "    abcframe.run('run.toml', resume=True, from_generation=0, seed=seed)\n"
    )
    statuses = set()
    with started(tmp_path, sys.executable, "-c", script) as writer:
        while writer.poll() is None:
            statuses.add(abcframe.load(tmp_path / "results").summary()["status"])
        ended(writer)
    assert "running" in statuses
