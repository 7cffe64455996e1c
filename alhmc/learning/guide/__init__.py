"""A cheap model as a guide to the exact one."""
