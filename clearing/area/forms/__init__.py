"""The forms in which an area shows its solutions."""
