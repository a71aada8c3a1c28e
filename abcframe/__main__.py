from abcframe.cli import main

if __name__ == "__main__":
    try:
        main()
    finally:
        # Under `python -m`, CPython ends itself by SIGINT if Ctrl-C ever landed inside an `exec`,
        # as in the definition of a dataclass, even when that was handled. Another `exec` clears it.
        exec("")
