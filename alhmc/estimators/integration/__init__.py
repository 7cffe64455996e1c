"""The probability of a domain that is cheap to test, such as a surrogate's failure domain."""
