"""Ingest: where a stream's frames or packets enter this server."""
