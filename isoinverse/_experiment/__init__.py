"""Carrying out whole experiments, real or simulated: the protocol, driver and checkpoint."""
