"""Where each kind of file keeps its echoes and its navigation.

A reader here only names arrays and units. `intake` checks and repairs what it gives.
"""
