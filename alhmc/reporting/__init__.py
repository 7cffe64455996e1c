"""This package shows a result as text, in figures and as an HTML report."""
