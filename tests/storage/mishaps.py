"""Makes a run meet kill -9 or a full disk at each change to its folder in turn, and resumes it.

Run beside a run.toml as `mishaps.py kill|full first|force|from`. Prints the number of mishaps.
"""

import os
import resource
import shutil
import signal
import sys
import traceback
import warnings
from itertools import count
from pathlib import Path

import abcframe
from abcframe.errors import RunError

RESULTS = Path("results").resolve()
OPTIONS = {"first": {}, "force": {"force": True}, "from": {"resume": True, "from_generation": 0}}
UNHARMED, REPORTED = 10, 11


def strike_at(moment, mishap):
    changes = count()

    def watch(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        moves = mishap == "kill" and event in ("os.rename", "os.remove")
        ours = (writes or moves) and str(arguments[0]).startswith(str(RESULTS))
        if not ours or (moves and not Path(arguments[0]).exists()) or next(changes) != moment:
            return
        if mishap == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        # A few more bytes fit, so the write is torn.
        target = Path(arguments[0])
        room = 5 + (target.stat().st_size if target.exists() else 0)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    sys.addaudithook(watch)


def attempt(moment, mishap, start):
    """The exit status of one start of the run that meets the mishap."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        strike_at(moment, mishap)
        abcframe.run("run.toml", **OPTIONS[start])
        os._exit(UNHARMED)
    except RunError as error:
        os._exit(REPORTED if str(error).startswith(f"Cannot write {RESULTS}") else 1)
    finally:
        traceback.print_exc()
        os._exit(1)


def result():
    return [(RESULTS / name).read_bytes() for name in ("posterior.csv", "failures.csv")]


def main(mishap, start):
    # The limit on file size would hit the simulator's own log too.
    for name in ("calls", "loads"):
        Path(name).symlink_to(os.devnull)
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".*journal ends early")
    abcframe.run("run.toml")
    expected = result()
    shutil.copytree(RESULTS, "earlier")
    for moment in count():
        shutil.rmtree(RESULTS)
        if start != "first":
            shutil.copytree("earlier", RESULTS)
        if (status := attempt(moment, mishap, start)) == UNHARMED:
            print(moment)
            return
        assert status == (-signal.SIGKILL if mishap == "kill" else REPORTED), (moment, status)
        for record in RESULTS.rglob("run.json"):
            abcframe.load(record.parent).summary()
        abcframe.run("run.toml", resume=True)
        assert result() == expected, moment


if __name__ == "__main__":
    main(*sys.argv[1:])
