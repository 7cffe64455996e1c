"""The one way to the exact model, with its budget, its journal and its failed runs."""
