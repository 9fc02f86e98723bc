"""Park frames and release them: the TEMP storage function and its client."""
