"""The surrogates of all responses as one system, and their fitting."""
