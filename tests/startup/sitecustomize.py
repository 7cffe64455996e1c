"""For every Python that the tests start: collecting garbage among torch's objects takes over a third of a short run."""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
