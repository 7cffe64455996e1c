"""Problems with known answers, beside the built-in ones."""
