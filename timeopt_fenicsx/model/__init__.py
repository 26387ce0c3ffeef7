"""Descriptions of controls, goals and limits. Nothing here is assembled or solved."""
