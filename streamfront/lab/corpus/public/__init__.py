"""Public recordings in git repositories, and how they are laid out in a data folder."""
