"""The acquisition rules, which propose runs. Each is a dataclass whose `stored` fields the journal saves."""
