"""Plugins as pip leaves them, a module and a dist-info folder, seen through the real command."""

import json
import re
import subprocess
import sys
from textwrap import dedent

import pytest
from support import command, write_study

HEAD = "import sys\nfrom abcframe import Component, hookimpl\n"
SIMULATOR = '''
class Model(Component):
    """{doc}"""

    noise: float = 1.0
    """{doc}"""

    def simulate(self, params, rng):
        return rng.normal(params["theta"], self.noise, 1)

@hookimpl
def abcframe_simulators():
    return {{"{name}": Model}}
'''
HOOK = "@hookimpl\ndef abcframe_{}():\n    {}\n"
COMMAND = '''
def greet(who: str, times: int = 1):
    """Say hello."""
    print(f"hello {{who}} " * times)

@hookimpl
def abcframe_commands():
    return dict.fromkeys({names}, greet)
'''
MARKUP = "[bold]x[/bold] [/] :smile: [link=a]"

# Each broken plugin's code, and what its report must say.
BROKEN = {
    "importing": ("import no_such_library", "No module named 'no_such_library' ("),
    "syntax": ("def (:", "SyntaxError"),
    "exiting": ("sys.exit(3)", "SystemExit: 3"),
    "raising": (HOOK.format("kernels", "1 / 0"), "raising.py, line 5"),
    "quitting": (HOOK.format("kernels", "sys.exit('no licence')"), "no licence"),
    "misspelt": (HOOK.format("simulator", "return {}"), "Did you mean 'abcframe_simulators'?"),
    "unmarked": ("def abcframe_priors():\n    return {}", "needs the decorator"),
    "empty": ("", "it has no hooks"),
    "arguments": ("@hookimpl\ndef abcframe_priors(x):\n    return {}", "abcframe_priors(x)"),
    "listing": (HOOK.format("priors", "return [Component]"), "must return a dict by name"),
    "numbered": (HOOK.format("priors", "return {1: Component}"), "must return a dict by name"),
    "function": (HOOK.format("distances", "return {'d': abs}"), "not a subclass"),
    "methodless": (HOOK.format("kernels", "return {'k': Component}"), "has no method fit"),
    "fileless": (HOOK.format("examples", "return {'e': 'lost.toml'}"), "the path of a file"),
    "uncallable": (HOOK.format("commands", "return {'c': 3}"), "must be a function"),
    "unreadable": (
        "def odd(x: 'Nowhere'): ...\n" + HOOK.format("commands", "return {'odd': odd}"),
        "Nowhere",
    ),
    "marked": (f"raise ValueError({MARKUP!r})", MARKUP),
    "halfway": (
        SIMULATOR.format(name="halfway.model", doc="Sound.") + HOOK.format("kernels", "return 1"),
        "abcframe_kernels must return a dict",
    ),
}


def install(site, name, code):
    info = site / f"{name}_package-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}-package\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[abcframe]\n{name} = plugin_{name}\n")
    (site / f"plugin_{name}.py").write_text(HEAD + dedent(code))


@pytest.fixture(scope="module")
def abcframe(tmp_path_factory):
    """The command, in an environment with sound, broken and clashing plugins."""
    site, later = (tmp_path_factory.mktemp(name) for name in ("site", "later"))
    for name, (code, _) in BROKEN.items():
        install(site, name, code)
    sound = "print('starting up')" + SIMULATOR.format(name="sound.model", doc=MARKUP)
    install(site, "sound", sound)
    install(later, "sound", sound)
    for name in ("first", "second"):
        install(site, name, SIMULATOR.format(name="shared.model", doc="Twice."))
    install(site, "greeter", COMMAND.format(names=["greet", "twice", "init"]))
    install(site, "echo", COMMAND.format(names=["twice"]))
    install(site, "usurper", SIMULATOR.format(name="toy.slcp", doc="Taken."))
    grasping = SIMULATOR.format(name="grasping.model", doc="Asked about every unknown name.")
    install(site, "grasping", grasping + "Model.claims = classmethod(lambda cls, name: 1 / 0)")

    def run(*arguments, status=0):
        return command(*arguments, cwd=site, status=status, env={"PYTHONPATH": f"{site}:{later}"})

    return run


@pytest.fixture(scope="module")
def listing(abcframe):
    return json.loads(abcframe("plugins", "list", "--json").stdout)


@pytest.fixture(scope="module")
def table(abcframe):
    return abcframe("plugins", "list").stdout


def study(folder, simulator):
    return write_study(folder, simulator={"name": simulator}, execution={"backend": "inline"})


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_plugin_is_listed_with_its_cause_and_offers_nothing(name, listing, table):
    provider = f"{name} ({name}-package)"
    (error,) = (entry["error"] for entry in listing["broken"] if entry["provider"] == provider)
    assert BROKEN[name][1] in error
    assert f"broken: {provider}: {error}" in table
    assert provider not in {entry["provider"] for entry in listing["components"]}


def test_nothing_else_is_broken(listing):
    expected = {f"{name} ({name}-package)" for name in BROKEN}
    broken = {entry["provider"] for entry in listing["broken"]}
    assert broken == expected


def test_a_package_that_is_on_the_path_twice_is_listed_once(listing):
    assert [entry for entry in listing["components"] if entry["name"] == "sound.model"] == [
        {
            "kind": "simulator",
            "name": "sound.model",
            "provider": "sound (sound-package)",
            "description": MARKUP,
        }
    ]


def test_the_bundled_components_come_through_entry_points(listing):
    providers = {entry["name"]: entry["provider"] for entry in listing["components"]}
    assert providers["uniform"] == "builtin (abcframe)"
    assert providers["toy.gaussian"] == "toy (abcframe)"
    assert providers["numcosmo.sz_clusters"] == "numcosmo (abcframe)"


@pytest.mark.parametrize("simulator", ["sound.model", "model.py:simulate"])
def test_a_run_that_needs_no_broken_plugin_works(abcframe, tmp_path, simulator):
    done = abcframe("run", study(tmp_path, simulator))
    assert (tmp_path / "results" / "posterior.csv").is_file()
    assert "broken" not in done.stderr
    assert "starting up" not in done.stdout


def test_a_run_that_needs_a_broken_plugin_stops_with_the_cause(abcframe, tmp_path):
    message = abcframe("run", study(tmp_path, "halfway.model"), status=2).stderr
    assert "[simulator]: unknown simulator 'halfway.model'" in message
    assert "broken plugin halfway (halfway-package): abcframe_kernels must return" in message
    assert "broken plugin grasping (grasping-package): ZeroDivisionError" in message
    assert "Traceback" not in message
    assert not (tmp_path / "results").exists()


CONFLICTS = {
    "shared.model": {"first (first-package)", "second (second-package)"},
    "toy.slcp": {"usurper (usurper-package)", "toy (abcframe)"},
}


@pytest.mark.parametrize("name", CONFLICTS)
def test_two_providers_of_one_name_are_both_named(abcframe, listing, table, tmp_path, name):
    message = abcframe("run", study(tmp_path, name), status=2).stderr
    (line,) = (line for line in table.splitlines() if f"conflict: the simulator {name}" in line)
    assert all(provider in message and provider in line for provider in CONFLICTS[name])
    found = [c for c in listing["conflicts"] if c["kind"] == "simulator"]
    assert {c["name"]: set(c["providers"]) for c in found} == CONFLICTS


def test_a_plugin_adds_a_command_beside_broken_ones(abcframe):
    assert abcframe("greet", "you", "--times", 2).stdout == "hello you hello you \n"
    listed = dict(re.findall(r"^  (\w+) +(.*)", abcframe("--help").stdout, re.M))
    assert listed["greet"] == "Say hello."
    assert listed["convert"] == "Turn a cosmoabc input file into a run file."
    assert "broken plugin unreadable" in abcframe("odd", "1", status=2).stderr


def test_a_clash_of_commands_is_reported(abcframe, listing, tmp_path):
    both = {"greeter (greeter-package)", "echo (echo-package)"}
    assert {
        c["name"]: set(c["providers"]) for c in listing["conflicts"] if c["kind"] == "command"
    } == {
        "twice": both,
        "init": {"abcframe itself", "greeter (greeter-package)"},
    }
    message = abcframe("twice", "you", "--times", 2, status=2).stderr
    assert all(provider in message for provider in both)
    abcframe("init", "toy", tmp_path)
    assert (tmp_path / "run.toml").is_file()


def test_show_gives_the_options_with_markup_left_as_text(abcframe, table):
    shown = abcframe("plugins", "show", "sound.model").stdout
    assert shown.startswith(f"sound.model: simulator from sound (sound-package)\n{MARKUP}\n")
    assert f"noise   1.0      {MARKUP}" in shown
    assert any(row.startswith("simulator") and row.endswith(MARKUP) for row in table.splitlines())


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("numcosmo.sz_clusters", ['One of "sz", "true_mass"', "omega_c = 0.218", "columns: z, xi"]),
        ("uniform", ["low     required"]),
        ("model.py:mine", ["FILE.py:NAME: simulator", "FILE.py:NAME: kernel"]),
        ("toy", ["toy: example from toy (abcframe)"]),
    ],
)
def test_show_describes(abcframe, name, parts):
    shown = abcframe("plugins", "show", name).stdout
    assert [part for part in parts if part not in shown] == []


def test_show_offers_the_nearest_name_and_the_broken_plugins(abcframe):
    message = abcframe("plugins", "show", "sound.modle", status=2).stderr
    assert "Did you mean 'sound.model'?" in message
    assert "broken plugin importing (importing-package)" in message


@pytest.mark.parametrize("arguments", [["--help"], ["plugins", "list"]])
def test_light_commands_import_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "abcframe", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.split("\n")
    }
    assert "typer" in imported
    assert not imported & {"scipy", "matplotlib", "gi"}
