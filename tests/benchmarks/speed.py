"""Times abcframe beside its peers on the same work, and prints the ratios. It needs Linux.

Each peer runs under an interpreter of its own, which docs/speed.md shows how to make. A peer whose
interpreter is not given is left out.
"""

import argparse
import os

import cluster_speed
import part_speed
import scaling
import study_speed
import toy_speed
from measure import CLOCK_VARIABLE

JOBS = {
    "batched": lambda options: toy_speed.batched(options.elfi_python, options.rounds),
    "single": lambda options: toy_speed.one_at_a_time(options.pyabc_python, options.rounds),
    "catalogue": lambda options: cluster_speed.compare(options.ccl_python),
    "study": lambda options: study_speed.report(options.catalogue),
    "grbf": lambda options: part_speed.grbf(),
    "weights": lambda options: part_speed.weights(),
    "commands": lambda options: part_speed.commands(),
    "scaling": lambda options: scaling.report(),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    for peer, module in [("elfi", "elfi"), ("pyabc", "pyabc"), ("ccl", "pyccl")]:
        parser.add_argument(f"--{peer}-python", metavar="PATH", help=f"one that has {module}")
    parser.add_argument("--catalogue", metavar="FILE", help="for the study; default: a mock")
    parser.add_argument("--rounds", type=int, default=3, help="runs of the toy study")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    options = parser.parse_args()
    os.environ[CLOCK_VARIABLE] = "cpu" if options.cpu else "wall"
    for name in options.only:
        print(f"\n{name} (load {os.getloadavg()[0]:.1f})", flush=True)
        JOBS[name](options)


if __name__ == "__main__":
    main()
