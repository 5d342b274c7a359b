"""Summaries and tables, as text, LaTeX and HTML."""
