"""The shapes that a response may have, each built of Gaussian processes."""
