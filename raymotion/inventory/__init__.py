"""`list`, `status` and `remove`. They import no torch, to answer at once."""
