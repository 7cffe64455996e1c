"""The peak memory of this process, on Linux."""

from pathlib import Path


def peak_megabytes() -> float:
    """Not `ru_maxrss`, which starts at the peak of the parent process and so hides whatever stays below that."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].removesuffix("kB")) / 1024
