"""Optimize and Certify under each grid model, and the AC audit of their answers."""
