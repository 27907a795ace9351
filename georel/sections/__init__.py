"""Attributes, sectioning and resectioning."""
