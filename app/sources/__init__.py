"""Tables that stay where they are, in a folder or on S3, and are read a piece at a time."""
