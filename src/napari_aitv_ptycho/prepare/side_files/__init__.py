"""Dark frames, masks and probes in files of their own. The readers share these rules."""
