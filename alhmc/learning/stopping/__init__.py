"""The stopping criteria, and the verdict on the estimate when the learning has ended."""
