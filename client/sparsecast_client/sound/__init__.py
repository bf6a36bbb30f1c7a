"""Sound: the way from `send_audio` to packets, and from packets to `audio`."""
