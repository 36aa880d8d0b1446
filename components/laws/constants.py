"""Physical constants."""

from __future__ import annotations

GRAVITY = 9.80665


ATMOSPHERE = 101_325.0
