"""The streams of random numbers. Each purpose has its own, so that its draws never shift those of another."""

import enum


class Stream(enum.IntEnum):
    """The purpose of a stream. The numbers go into the seeds, so changing one changes the results."""

    QUICK_ESTIMATE = 0
    PRECISE_ESTIMATE = 1
    CRASH_REGION = 2
    ENRICHING = 3
    VERIFYING = 5
    JITTER = 6
    RETRYING = 7
    OUTLINING = 8
    EARLIER_HINTS = 9
    FAILURE_SAMPLES = 10
    LIFTED_HINTS = 11
    EXPLORING = 12
    VALIDATING = 13
    REPLICATING = 14
    BULK = 15
    RESPONSES = 16
    SCATTER = 17
    SEEDS = 18
    GUIDING = 19
    PERIODS = 20
    RESERVES = 21
    DESIGN_POINTS = 22
    DECIDING = 23
