"""Measure the noise and choose the model and λ, from sample windows."""
