"""Policies for a user who moves. All send data on the same belief's beam and rate, and differ in how they probe."""
