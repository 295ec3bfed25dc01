"""Optimize and Certify, and the audit that goes with every answer."""
