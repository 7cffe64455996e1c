"""The papers' tables of subset simulation and ASTPA."""
