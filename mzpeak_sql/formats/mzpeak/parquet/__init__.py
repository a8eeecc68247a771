"""What we need of Parquet beyond pyarrow: reading single pages, and noticing damage."""
