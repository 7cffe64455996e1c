"""The reasons for a run. Each is a dataclass whose fields are its state, which the journal keeps."""
