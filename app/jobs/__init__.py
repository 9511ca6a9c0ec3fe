"""Training in the background: the queue, the worker, and the process that does each fit.

The fitting process imports this package, so nothing heavy is imported here.
"""
