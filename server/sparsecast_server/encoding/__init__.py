"""Encoding: turns a source's frames into the renditions that are wanted."""
