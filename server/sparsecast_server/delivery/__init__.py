"""Delivery: what each viewer is sent, and when. Nothing here knows a socket or a clock."""
