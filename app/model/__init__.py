"""A model of a table, round which the worker, the API and the command are shells.

The fitting process imports this package and reads no table. So `app.tables`, which loads Polars,
is imported here only for its types, or when an encoding is first needed.
"""
