"""From query results to the writer's batches: `write` and `COPY`."""
