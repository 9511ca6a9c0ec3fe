"""A reader for each kind of file, which gives a Table, and the writer of CSV replies."""
