"""Pictures of query results."""
