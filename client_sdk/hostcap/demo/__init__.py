"""Synthetic feeders and a year, generated from a seed. No part of them is measured data."""

from hostcap.demo.study import FIRST_YEAR, adoption_path, demo_study, write_demo

__all__ = ["FIRST_YEAR", "adoption_path", "demo_study", "write_demo"]
