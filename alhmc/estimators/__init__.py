"""The methods that run on the exact model: subset simulation, ASTPA and Monte Carlo."""
