"""What a study leaves behind: the journal, the result, and the folder that holds them."""
