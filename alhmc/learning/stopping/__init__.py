"""When the learning ends, and with what verdict."""
