"""Carrying out whole experiments: the plan, the workers and the checkpoint."""
