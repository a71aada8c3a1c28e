"""How much of the machine is ours."""


def usable_cores() -> int:
    """The cores that CPU affinity and a container's quota let this process use."""
    import loky

    return int(loky.cpu_count())
