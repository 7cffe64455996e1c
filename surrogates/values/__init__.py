"""What is done to the values before a process meets them: warps, censoring and rounding."""
