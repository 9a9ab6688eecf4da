"""Polar Loop and 360: `protobuf` reads bytes, `files` their meaning, and `transfer` carries them."""
