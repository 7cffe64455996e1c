"""FORM and SORM on the exact model, and importance sampling around their design points."""
