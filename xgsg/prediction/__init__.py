"""Prediction between data: kriging, conditioning and cross-validation.

Simulation imports the lower modules and `entry` imports fitting, so nothing is gathered here.
"""
