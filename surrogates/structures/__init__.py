"""The competing models of a response, called structures, and the parts from which they are built."""
