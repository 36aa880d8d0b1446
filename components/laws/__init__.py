"""The laws of physics that several parts share."""
