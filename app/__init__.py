"""The service: HTTP, jobs, table reading and the `spgp` command. Internal."""
