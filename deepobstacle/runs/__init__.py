"""Whole runs: setting one up, carrying it through, and opening it again."""
