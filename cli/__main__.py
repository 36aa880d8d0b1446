"""`python -m heatloop.cli`, for when the `heatloop` script is not on the path."""

from .main import main

raise SystemExit(main())
