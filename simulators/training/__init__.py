"""A simulated two-line stand with the real service and panel, and a page for the trainer."""

from simulators.training.classroom import run_training

__all__ = ["run_training"]
