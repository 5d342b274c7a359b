"""Maximisation under linear constraints: one search, several searches, and profiles."""
