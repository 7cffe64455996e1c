"""Problems and tables drawn at random, whose truth is known without any code of alhmc."""
