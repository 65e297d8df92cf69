"""Indexed text: its dimensions, its arrays, and its lines expanded for each stratum."""
