"""Internal storage: the database schema, the registry of versions and the model file."""
