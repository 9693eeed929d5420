"""What more than one task uses."""
