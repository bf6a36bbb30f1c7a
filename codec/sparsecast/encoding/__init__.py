"""The encoder's parts. `sparsecast.Encoder` is their public front."""
