"""What surrounds every method: its options, its way to the exact model, and its start and end."""
