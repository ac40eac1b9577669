"""The stage of paths for a user who moves. docs/moving.md has the method."""
