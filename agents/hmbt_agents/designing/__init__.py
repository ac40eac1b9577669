"""Schedules that need no feedback, learned by gradient descent: how they are made, stored and sent."""
