"""What turns inputs and outputs into margins, and margins into the failure of a system."""
