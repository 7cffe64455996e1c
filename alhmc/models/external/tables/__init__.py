"""Tables as solvers print them, read strictly: no row is lost, and what is not a number fails the run."""
