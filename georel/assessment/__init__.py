"""Joins profiles, sections, mechanisms and probability into results."""
