"""Other CBF filters, timed on the same states as this one. ``launcher.run_peers`` runs them."""
