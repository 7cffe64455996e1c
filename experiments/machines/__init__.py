"""Workers, crashes, kills, time and memory."""
