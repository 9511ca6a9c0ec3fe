"""A request's body, in any of its forms, to checked fields and a table."""
