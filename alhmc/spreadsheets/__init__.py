"""Tables as spreadsheets and editors save them. It knows nothing of studies."""
