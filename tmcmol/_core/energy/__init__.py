"""The energy, part by part."""
