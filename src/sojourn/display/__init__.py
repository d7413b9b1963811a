"""Draws neutral tables and charts as text, HTML and plots. It knows no model."""
