"""The `command` simulator, with real programs."""

import os
from pathlib import Path

import numpy as np
import pytest
from execution.harness import assert_all_end, ended, lines, posterior, started
from pydantic import ValidationError
from support import write_study

import abcframe
from abcframe.builtin.command import Command, ProgramError
from abcframe.errors import InputError


def simulate(*words, params=None, seed=0, **options):
    simulator = Command(command=list(words), **options)
    return simulator.simulate(params or {}, np.random.default_rng(seed))


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_placeholders_carry_exact_values_and_a_seed_of_the_draw():
    params = {"a": 0.1 + 0.2, "n": 3}
    first, again, other = (
        simulate("echo", "{a}", "1{n}", "{seed}", params=params, seed=seed).ravel().tolist()
        for seed in (1, 1, 2)
    )
    assert first == again
    assert first[:2] == other[:2] == [0.1 + 0.2, 13]
    assert first[2] != other[2]


def test_a_parameter_of_any_name_has_a_placeholder():
    params = {"log-rate": 0.25, "beta.1": 2, "k[0]": 3, "2 b": 4.0}
    words = ["{log-rate}", "{beta.1}", "{k[0]}", "{2 b:.1f}"]
    assert simulate("echo", *words, params=params).tolist() == [[0.25, 2, 3, 4]]
    command = Command(command=["echo", *words[1:], "{{log-rate}}"])
    assert [command.reads(name) for name in params] == [False, True, True, True]


def test_a_placeholder_may_have_a_format():
    words = ["{a:.2f}", "{a:10.3e}", "1{n:03d}"]
    assert simulate("echo", *words, params={"a": 1 / 3, "n": 7}).tolist() == [[0.33, 0.3333, 1007]]
    for word, message in ("{a:d}", "cannot format 0.5"), ("{b:.2f}", "is no parameter"):
        with pytest.raises(InputError, match=message):
            simulate("echo", word, params={"a": 0.5})


def test_a_fitted_parameter_that_never_reaches_the_program_is_pointed_out(tmp_path):
    tables = {
        "simulator": {"name": "command", "command": ["sh", "-c", "echo 1", "{{theta}}", "$theta"]},
        "sampler": {"particles": 5, "initial_draws": 5},
    }
    with pytest.warns(UserWarning, match="never told theta"):
        abcframe.run(write_study(tmp_path, execution={"backend": "inline"}, **tables))


def test_no_shell_reads_the_arguments(tmp_path):
    script(tmp_path / "echo.sh", f'printf "%s\\n" "$@" > "{tmp_path}/words"; echo 1')
    text = "$HOME; * | `b` {seed}"
    words = ["{text}", "{{text}}", "{{text:.1f}}", "{ 1 }", "${A:-d}"]
    simulate("./echo.sh", *words, params={"text": text}, folder=tmp_path)
    assert lines(tmp_path / "words") == [text, "{text}", "{text:.1f}", "{ 1 }", "${A:-d}"]


def test_each_draw_has_an_empty_scratch_folder_that_is_removed(tmp_path):
    words = ["sh", "-c", f'pwd >> "{tmp_path}/places"; ls -A | wc -l; touch litter']
    assert [simulate(*words).item(), simulate(*words).item()] == [0, 0]
    places = set(lines(tmp_path / "places"))
    assert len(places) == 2
    assert not any(Path(place).exists() for place in places)


@pytest.mark.parametrize(
    ("target", "options"),
    [("{output}", {}), ("out/table.csv", {"output": "out/table.csv"})],
)
def test_a_file_is_read_instead_of_the_chatter(target, options):
    text = f"echo starting; printf 'z,xi\\n1,2\\n3,nan\\n' > {target}"
    np.testing.assert_array_equal(simulate("sh", "-c", text, **options), [[1, 2], [3, np.nan]])


@pytest.mark.parametrize("text", ["true", "echo z,xi", "echo '# nothing found'"])
def test_no_rows_are_an_empty_catalogue(text):
    assert simulate("sh", "-c", text).size == 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("echo 1; echo out of range >&2; exit 3", {}, "status 3\nout of range"),
        ("kill -SEGV $$", {}, "Segmentation fault"),
        ("echo 1", {"output": "out.txt"}, "wrote no out.txt"),
        ("echo 1 2; echo 3 oops", {}, "oops"),
        ("echo 1 2; echo 3", {}, "the program's output"),
        ("echo Something went wrong!; echo Giving up.", {}, "the program's output"),
        ("printf '\\377\\000\\001\\002'", {}, "the program's output"),
    ],
)
def test_a_failure_or_garbage_fails_that_draw(text, options, message):
    with pytest.raises(ProgramError, match=message):
        simulate("sh", "-c", text, **options)


def test_a_program_that_is_signalled_from_outside_runs_again_with_the_same_seed(tmp_path):
    text = f'cd "{tmp_path}"; test -f seed || {{ echo {{seed}} > seed; kill $$; }}; echo {{seed}}'
    assert simulate("sh", "-c", text).item() == int((tmp_path / "seed").read_text())


def test_mistakes_in_the_run_file_are_bad_input(tmp_path):
    (tmp_path / "plain").write_text("echo 1")
    (tmp_path / "no-shebang").write_text("echo 1")
    (tmp_path / "no-shebang").chmod(0o755)
    for program in ("echo 1", "plain", "no-shebang"):
        with pytest.raises(InputError, match="cannot run"):
            simulate(program, folder=tmp_path)
    with pytest.raises(InputError, match="Did you mean 'theta'"):
        simulate("echo", "{thetta}", params={"theta": 1})
    with pytest.raises(ValidationError, match="draws would share this file"):
        Command(command=["true"], output=os.devnull)


def program_study(folder, text, **execution):
    script(folder / "model.sh", text)
    return write_study(
        folder,
        simulator={"name": "command", "command": ["{folder}/model.sh", "{theta}", "{seed}"]},
        sampler={"particles": 10, "initial_draws": 30},
        stop={"generations": 2},
        execution=execution,
    )


def test_a_run_is_reproducible_and_notices_an_edited_program(tmp_path):
    text = """awk "BEGIN { print $1 + $2 / 2^31 }" """
    abcframe.run(path := program_study(tmp_path, text, workers=2))
    abcframe.run(program_study(tmp_path / "inline", text, backend="inline"))
    assert posterior(tmp_path) == posterior(tmp_path / "inline")
    script(tmp_path / "model.sh", "echo 1")
    with pytest.warns(UserWarning, match=r"model\.sh has changed"):
        abcframe.run(path, resume=True)


@pytest.mark.slow
def test_a_timeout_ends_the_whole_process_tree(tmp_path):
    text = f'(sleep 3600 & wait) & pwd > "{tmp_path}/place"; trap "" TERM; sleep 3600'
    program_study(tmp_path, text, workers=1, timeout=2)
    with started(tmp_path) as run:
        assert "timeout: no result after 2 s" in ended(run, 1)
        assert_all_end(tmp_path)
    assert not Path(lines(tmp_path / "place")[0]).exists()
