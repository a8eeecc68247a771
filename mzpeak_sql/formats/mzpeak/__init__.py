"""The mzPeak format: parquet/ has the bytes, read/ the meaning, write/ the writer and validate/ the rules."""
