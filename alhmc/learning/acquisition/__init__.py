"""The rules that propose runs. Each is a dataclass, whose fields the journal keeps."""
