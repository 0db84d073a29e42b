"""Where each kind of file keeps its echoes and its navigation."""
