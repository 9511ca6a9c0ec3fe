"""All that is kept: the database schema, the registry and the model file. Internal."""
