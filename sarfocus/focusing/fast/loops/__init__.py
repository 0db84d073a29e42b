"""The compiled code. Start at `sweep`, which calls the rest."""
