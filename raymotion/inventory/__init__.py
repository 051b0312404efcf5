"""`list`, `status` and `remove`. They read the stored files as they are, and import no torch, to answer at once."""
