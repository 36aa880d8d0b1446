"""Compare, linearise and fit models, and check their passivity."""
