"""The problems that `make_problem` gives, joined into one problem so that one surrogate can serve them all."""
