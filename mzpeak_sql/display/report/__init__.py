"""The HTML report. Its queries are in sql/report.sql."""
